/** Cables, and what they do to frames. Times are in milliseconds. */
import type { Copy } from "./packet.js";
import type { World } from "./world.js";

/** A control frame as bytes, or a data frame as its fields. */
export type Cargo = Buffer | Copy;

export interface Node {
  readonly name: string;
  /** Whether its interfaces give carrier. */
  readonly lit: boolean;
  /** By interface name. */
  readonly plugs: Map<string, Plug>;
  receive(ingress: string, cargo: Cargo): void;
  carrierChanged(name: string): void;
}

export interface Conditions {
  delay: number;
  /** The chance that a frame is lost. At 1 the cable is dead but keeps its carrier, and probes fail too. */
  loss: number;
  /** Each control frame is held up to this much longer, which reorders them. Data frames keep their order. */
  jitter: number;
}

export interface CableSettings extends Conditions {
  /** How long the systems take to hear of a change of carrier. */
  carrierDelay: number;
  speed: number | null;
  fullDuplex: boolean;
  mtu: number;
}

const DEFAULTS: CableSettings = {
  delay: 0.05,
  loss: 0,
  jitter: 0,
  carrierDelay: 1,
  speed: 10_000,
  fullDuplex: true,
  mtu: 1500,
};

/** One end of a cable. */
export class Plug {
  #lastArrival = 0;

  constructor(
    private readonly world: World,
    readonly cable: Cable,
    readonly node: Node,
    readonly name: string,
  ) {}

  get label(): string {
    return `${this.node.name}:${this.name}`;
  }

  get far(): Plug {
    const [first, second] = this.cable.ends;
    return first === this ? second : first;
  }

  send(cargo: Cargo): void {
    const { clock, random } = this.world;
    const { cable, far } = this;
    const { delay, loss, jitter } = cable.settings;
    const control = Buffer.isBuffer(cargo);
    if (control && cable.up) this.world.capture(this.label, cargo);
    if (!cable.up || (loss > 0 && random.chance(loss)) || (control && cable.discards?.(cargo, this))) {
      if (!control) cargo.packet.drop(this.label, cable.up ? "lost on the cable" : "no carrier");
      return;
    }
    this.#lastArrival = Math.max(this.#lastArrival, clock.now + delay);
    const { outages } = cable;
    clock.at(this.#lastArrival + (control && jitter > 0 ? jitter * random.next() : 0), () => {
      if (cable.outages === outages) far.node.receive(far.name, cargo);
    });
  }
}

export class Cable {
  readonly ends: readonly [Plug, Plug];
  readonly settings: CableSettings;
  /** Whether it has carrier. */
  up = false;
  /** How often it lost carrier, and with it the frames in flight. */
  outages = 0;
  /** Lets a test lose chosen control frames. */
  discards: ((frame: Buffer, from: Plug) => boolean) | null = null;
  #cut = false;

  constructor(
    private readonly world: World,
    ends: readonly [[Node, string], [Node, string]],
    settings: Partial<CableSettings>,
  ) {
    this.settings = { ...DEFAULTS, ...settings };
    this.ends = [new Plug(world, this, ...ends[0]), new Plug(world, this, ...ends[1])];
    for (const plug of this.ends) plug.node.plugs.set(plug.name, plug);
    this.updateCarrier();
  }

  get label(): string {
    return this.ends.map((plug) => plug.label).join(" - ");
  }

  get carries(): boolean {
    return this.up && this.settings.loss < 1;
  }

  cut(): void {
    this.#setCut(true, "cut");
  }

  mend(): void {
    this.#setCut(false, "mended");
  }

  /** Frees both interfaces for other cables. */
  remove(): void {
    this.#setCut(true, "removed");
    for (const plug of this.ends) plug.node.plugs.delete(plug.name);
  }

  impair(conditions: Partial<Conditions>): void {
    Object.assign(this.settings, conditions);
    const { delay, loss, jitter } = this.settings;
    this.world.log(this.label, "action", `delay ${delay} ms, jitter ${jitter} ms, loss ${loss}`);
    this.world.pathsChanged();
  }

  updateCarrier(): void {
    const up = !this.#cut && this.ends.every((plug) => plug.node.lit);
    if (up === this.up) return;
    this.up = up;
    if (!up) this.outages++;
    this.world.pathsChanged();
    for (const { node, name } of this.ends) {
      this.world.clock.after(this.settings.carrierDelay, () => node.carrierChanged(name));
    }
  }

  #setCut(cut: boolean, text: string): void {
    this.world.log(this.label, "action", text);
    this.#cut = cut;
    this.updateCarrier();
  }
}
