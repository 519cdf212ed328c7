/** The routed network over which keepalives travel. */
import type { Conditions } from "./cable.js";
import type { World } from "./world.js";

export interface KeepaliveStation {
  readonly name: string;
  readonly keepaliveAddress: string | undefined;
  hearKeepalive(from: string, payload: Buffer): void;
}

export class KeepaliveNetwork {
  readonly stations: KeepaliveStation[] = [];
  readonly #conditions: Conditions = { delay: 0.2, loss: 0, jitter: 0 };
  readonly #cutOff = new Set<KeepaliveStation>();

  constructor(private readonly world: World) {}

  impair(conditions: Partial<Conditions>): void {
    const { delay, loss, jitter } = Object.assign(this.#conditions, conditions);
    this.world.log("keepalive", "action", `delay ${delay} ms, jitter ${jitter} ms, loss ${loss}`);
  }

  cut(station: KeepaliveStation): void {
    this.world.log(station.name, "action", "keepalive cut");
    this.#cutOff.add(station);
  }

  mend(station: KeepaliveStation): void {
    this.world.log(station.name, "action", "keepalive mended");
    this.#cutOff.delete(station);
  }

  send(sender: KeepaliveStation, to: string, payload: Buffer): void {
    const { clock, random } = this.world;
    const { delay, loss, jitter } = this.#conditions;
    const from = sender.keepaliveAddress;
    const receiver = this.stations.find((station) => station.keepaliveAddress === to);
    if (from === undefined || receiver === undefined || random.chance(loss)) return;
    if (this.#cutOff.has(sender) || this.#cutOff.has(receiver)) return;
    clock.after(delay + jitter * random.next(), () => receiver.hearKeepalive(from, payload));
  }
}
