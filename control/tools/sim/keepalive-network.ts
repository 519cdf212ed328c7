/** The routed network over which keepalives travel. */
import type { Event } from "../../base/model/events.js";
import { keepalivePaths } from "../../portal/liveness/config.js";
import { isPing } from "../../portal/liveness/ping.js";
import type { Conditions } from "./cable.js";
import type { Machine } from "./machine.js";
import type { World } from "./world.js";

export const SOUND_KEEPALIVE: Conditions = { delay: 0.2, loss: 0, jitter: 0 };

export class KeepaliveNetwork {
  readonly stations: Machine[] = [];
  readonly conditions = { ...SOUND_KEEPALIVE };
  /** When its conditions, or who is on it, last changed. */
  changedAt = -Infinity;
  /** Whether ICMP passes. */
  pings = true;
  readonly #cutOff = new Set<Machine>();

  constructor(private readonly world: World) {}

  get reachesAll(): boolean {
    return this.#cutOff.size === 0;
  }

  impair(conditions: Partial<Conditions>): void {
    const { delay, loss, jitter } = Object.assign(this.conditions, conditions);
    this.#note("keepalive", `delay ${delay} ms, jitter ${jitter} ms, loss ${loss}`);
  }

  cut(station: Machine): void {
    this.#note(station.name, "keepalive cut");
    this.#cutOff.add(station);
  }

  mend(station: Machine): void {
    this.#note(station.name, "keepalive mended");
    this.#cutOff.delete(station);
  }

  /** A ping is answered by the kernel, whatever the daemon is doing. */
  send(sender: Machine, to: string, payload: Buffer): void {
    const { clock } = this.world;
    const paths = (station: Machine): ReturnType<typeof keepalivePaths> =>
      keepalivePaths(station.config.portal?.keepalive);
    const from = paths(sender).find(({ peers }) => peers.includes(to))?.address;
    const receiver = this.stations.find((station) => paths(station).some(({ address }) => address === to));
    if (from === undefined || receiver === undefined) return;
    if (!isPing(payload))
      return this.#carry(sender, receiver, () => receiver.handle({ kind: "keepalive", from, payload }));
    const sentAt = clock.now;
    const pong = (): Event => ({ kind: "keepalive", from: to, payload, roundTrip: clock.now - sentAt });
    this.#carry(sender, receiver, () => {
      if (this.pings && receiver.kernelRuns) this.#carry(receiver, sender, () => sender.handle(pong()));
    });
  }

  #carry(from: Machine, to: Machine, arrive: () => void): void {
    const { clock, random } = this.world;
    const { delay, loss, jitter } = this.conditions;
    if (random.chance(loss) || this.#cutOff.has(from) || this.#cutOff.has(to)) return;
    clock.after(delay + jitter * random.next(), arrive);
  }

  #note(source: string, text: string): void {
    this.changedAt = this.world.clock.now;
    this.world.log(source, "action", text);
  }
}
