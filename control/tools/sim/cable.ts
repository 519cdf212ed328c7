/** Cables, and what they do to frames. Times are in milliseconds. */
import type { Copy } from "./packet.js";
import { type Bottleneck, Queue } from "./queue.js";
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
  /** A slow hop, with a queue in each direction. */
  bottleneck?: Bottleneck | null;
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

/** Data frames have no size of their own. In a queue each counts as full. */
export const DATA_OCTETS = 1500;

/** One end of a cable. */
export class Plug {
  /** What it sends is lost, though the other direction works. */
  mute = false;
  /** Its system has taken its carrier down. */
  dark = false;
  #lastArrival = 0;
  readonly #queue = new Queue();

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

  /** Whether it loses some frames and passes others. */
  get isErratic(): boolean {
    const { loss, bottleneck } = this.cable.settings;
    return loss > 0 || Boolean(bottleneck);
  }

  /** Tries its luck for a frame too short to matter to a queue. */
  wouldPass(): boolean {
    const { bottleneck } = this.cable.settings;
    return !this.#loses() && !(bottleneck && this.#queue.isFull(bottleneck, this.world.clock.now));
  }

  #loses(): boolean {
    const { up, settings } = this.cable;
    return !up || this.mute || (settings.loss > 0 && this.world.random.chance(settings.loss));
  }

  setMute(mute: boolean): void {
    this.mute = mute;
    this.world.log(this.label, "action", mute ? "loses all that it sends" : "sends again");
    this.world.pathsChanged();
  }

  send(cargo: Cargo): void {
    const { clock, random } = this.world;
    const { cable, far } = this;
    const { delay, jitter, bottleneck } = cable.settings;
    const control = Buffer.isBuffer(cargo);
    if (control && cable.up) this.world.capture(this.label, cargo);
    if (this.#loses() || (control && cable.discards?.(cargo, this))) {
      if (!control) cargo.packet.drop(this.label, cable.up ? "lost on the cable" : "no carrier");
      return;
    }
    const octets = control ? cargo.length : DATA_OCTETS;
    const departure = bottleneck ? this.#queue.offer(bottleneck, octets, clock.now) : clock.now;
    if (departure === null) return control ? undefined : cargo.packet.drop(this.label, "queue full");
    this.#lastArrival = Math.max(this.#lastArrival, departure + delay);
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

  /** It carries, or would if neither end were dark. */
  get sound(): boolean {
    return !this.#cut && this.ends.every((plug) => plug.node.lit) && this.settings.loss < 1;
  }

  setMtu(mtu: number): void {
    this.settings.mtu = mtu;
    this.world.log(this.label, "action", `MTU ${mtu}`);
    for (const { node, name } of this.ends) node.carrierChanged(name);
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
    const { delay, loss, jitter, bottleneck } = this.settings;
    const hop = bottleneck ? `, ${bottleneck.rate} Mbit/s with a queue of ${bottleneck.frames} frames` : "";
    this.world.log(this.label, "action", `delay ${delay} ms, jitter ${jitter} ms, loss ${loss}${hop}`);
    this.world.pathsChanged();
  }

  updateCarrier(): void {
    const up = !this.#cut && this.ends.every((plug) => plug.node.lit && !plug.dark);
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
