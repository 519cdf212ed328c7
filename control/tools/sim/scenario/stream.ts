/** A steady flow between two hosts, whose gaps go on the timeline. */
import type { SendOptions } from "../host.js";
import type { Simulation } from "../simulation.js";

/** A frame that has not arrived after this many milliseconds counts as lost. */
const PATIENCE = 200;

export function startStream(
  sim: Simulation,
  from: string,
  to: string,
  options: SendOptions,
  interval: number,
): void {
  const [sender, receiver] = [sim.host(from), sim.host(to)];
  const source = `${from} > ${to}`;
  let lostSince: number | null = null;
  const send = (): void => {
    const sentAt = sim.now;
    const packet = sender.send(receiver, options);
    sim.clock.after(interval, send);
    sim.clock.after(PATIENCE, () => {
      const arrived = packet.deliveries.has(to);
      if (arrived === (lostSince === null)) return;
      const text = arrived
        ? `stream arrives again, after ${Number((sentAt - (lostSince ?? sentAt)).toFixed(1))} ms`
        : `stream is lost (${packet.drops.at(-1) ?? "in flight"})`;
      sim.timeline.push({ time: sentAt, source, level: arrived ? "info" : "warn", text });
      lostSince = arrived ? null : sentAt;
    });
  };
  send();
}
