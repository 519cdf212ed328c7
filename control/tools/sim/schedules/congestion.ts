/** A slow hop in a peer link, with more traffic than it can carry. */
import { type Cable, DATA_OCTETS } from "../cable.js";
import type { Host } from "../host.js";
import { sendingTime } from "../queue.js";
import type { Simulation } from "../simulation.js";
import type { Testbed } from "./testbed.js";

/** Mbit/s. */
const RATES = [10, 10, 40];
const QUEUE = 32;
/** Multiples of the hop's rate. */
const LOADS = [1.3, 1.3, 2];

/** Frames at random times, `gap` milliseconds apart on average. Returns what stops them. */
export function startLoad({ clock, random }: Simulation, from: Host, to: Host, gap: number): () => void {
  let stopped = false;
  const send = (): void => {
    if (stopped) return;
    from.send(to);
    clock.after(-gap * Math.log(1 - random.next()), send);
  };
  to.send("broadcast");
  send();
  return () => (stopped = true);
}

/** Loads the cable in one direction or both. Returns what ends that. */
export function congest({ sim, members }: Testbed, cable: Cable): () => void {
  const { random } = sim;
  const bottleneck = { rate: random.pick(RATES), frames: QUEUE };
  const gap = sendingTime(bottleneck, DATA_OCTETS) / random.pick(LOADS);
  const atEnds = members.filter(({ machine }) => cable.ends.some(({ node }) => node === machine));
  const pair = random.shuffled([...new Set([...atEnds, ...random.shuffled(members)])].slice(0, 2));
  cable.impair({ bottleneck });
  const senders = pair.slice(0, random.integer(1, 2));
  const stops = senders.flatMap((from) =>
    pair.filter((to) => to !== from).map((to) => startLoad(sim, from.host, to.host, gap)),
  );
  return () => {
    for (const stop of stops) stop();
    cable.impair({ bottleneck: null });
  };
}
