/** Watches joined by keepalive paths and a peer link, on a virtual clock. */
import assert from "node:assert/strict";
import { encodeEthernet, EtherType } from "../../../../control/base/wire/ethernet.js";
import { configSchema } from "../../../../control/config/schema.js";
import { type Judgement, NeighbourWatch } from "../../../../control/portal/liveness/neighbour-watch.js";
import { isPing } from "../../../../control/portal/liveness/ping.js";
import type { PortalEvent, PortalSettings } from "../../../../control/portal/protocol.js";
import { seeded } from "../../protocols/drcp/rig.js";

export interface Path {
  /** One way, in milliseconds. */
  delay: number;
  loss: number;
  pings: boolean;
  /** The stations whose packets vanish. */
  mute: number[];
}

export class Station {
  readonly mac: string;
  readonly settings: PortalSettings;
  watch: NeighbourWatch;
  judgement?: Judgement;
  /** Whom its peer link reaches. */
  others: Station[] = [];
  working = true;
  powered = true;
  stalledUntil = 0;
  readonly inbox: PortalEvent[] = [];
  readonly log: string[] = [];
  /** Each verdict that it has held, and when first. */
  readonly verdicts = new Map<string, number>();
  sent = 0;

  constructor(
    readonly number: number,
    systems: number,
    paths: number,
    timeout?: number,
  ) {
    this.mac = `02:00:00:00:01:${String(number).padStart(2, "0")}`;
    const peers = Array.from({ length: systems }, (_, index) => index + 1).filter((peer) => peer !== number);
    const [first, ...extra] = Array.from({ length: paths }, (_, path) => ({
      address: `10.0.${path}.${number}`,
      peers: peers.map((peer) => `10.0.${path}.${peer}`),
    }));
    const keepalive = { ...first, "extra-paths": extra, ...(timeout && { timeout }) };
    const { portal } = configSchema.parse({ portal: { protocol: "mslacp", "peer-links": ["a"], keepalive } });
    assert.ok(portal);
    this.settings = { config: portal, system: { priority: 1, mac: this.mac }, random: seeded(number) };
    this.watch = new NeighbourWatch(this.settings, 0);
  }

  get held(): string[] {
    return [...this.verdicts.keys()];
  }
}

export class Network {
  now = 0;
  readonly stations: Station[];
  readonly paths: Path[];
  private readonly random: () => number;
  private inFlight: { at: number; to: Station; event: PortalEvent }[] = [];

  constructor({ systems = 2, paths = [{}] as Partial<Path>[], seed = 1, timeout = 0 } = {}) {
    this.random = seeded(seed);
    this.paths = paths.map((path) => ({ delay: 0, loss: 0, pings: true, mute: [], ...path }));
    this.stations = Array.from(
      { length: systems },
      (_, at) => new Station(at + 1, systems, paths.length, timeout),
    );
    this.join(this.stations);
  }

  station(number: number): Station {
    return this.stations[number - 1] ?? assert.fail(`there is no station ${number}`);
  }

  path(index = 0): Path {
    return this.paths[index] ?? assert.fail(`there is no path ${index}`);
  }

  /** Each group's stations reach each other, and the rest nobody. */
  join(...groups: Station[][]): this {
    for (const station of this.stations) {
      station.others =
        groups.find((group) => group.includes(station))?.filter((other) => other !== station) ?? [];
      station.inbox.push({ kind: "tick" });
    }
    return this;
  }

  cut(): this {
    return this.join();
  }

  run(milliseconds: number): this {
    for (const end = this.now + milliseconds; this.now < end; this.now = Math.min(end, this.next())) {
      for (const { at, to, event } of this.inFlight) if (at <= this.now) to.inbox.push(event);
      this.inFlight = this.inFlight.filter(({ at }) => at > this.now);
      for (const station of this.stations)
        if (station.powered && this.now >= station.stalledUntil) this.step(station);
    }
    return this;
  }

  /** A frame of the portal protocol. */
  greet(from: Station, to: Station): void {
    const header = { source: from.mac, destination: to.mac, vlan: null, etherType: EtherType.mslacp };
    to.inbox.push({
      kind: "frame",
      interface: "a",
      frame: encodeEthernet({ ...header, payload: Buffer.alloc(46) }),
    });
  }

  /** When something happens next, in steps of half a millisecond. */
  private next(): number {
    const running = this.stations.filter(({ powered }) => powered);
    const times = [
      1000 * Math.floor((this.now + 300) / 1000) + 700,
      ...this.inFlight.map(({ at }) => at),
      ...running.map(({ watch, inbox, stalledUntil }) =>
        Math.max(stalledUntil, inbox.length > 0 ? 0 : watch.deadline()),
      ),
    ];
    return Math.max(this.now + 0.5, Math.ceil(2 * Math.min(...times)) / 2);
  }

  private step(station: Station): void {
    const { now } = this;
    const { watch, number: rank, working } = station;
    if (now % 1000 === 700) for (const other of station.others) this.greet(station, other);
    if (station.inbox.length === 0 && now < watch.deadline()) return;
    const others = station.others.map((other) => ({
      system: other.mac,
      rank: other.number,
      working: other.working,
      starting: false,
    }));
    for (const event of station.inbox.splice(0)) watch.handle(event, now);
    station.judgement = watch.update(
      { rank, others, working, synchronised: others.length > 0, apart: false },
      now,
    );
    for (const verdict of station.judgement.verdicts.values())
      if (!station.verdicts.has(verdict)) station.verdicts.set(verdict, now);
    for (const effect of watch.flush(now)) {
      if (effect.kind === "notice") station.log.push(effect.message);
      if (effect.kind === "keepalive") this.send(station, effect.to, effect.payload);
    }
    assert.ok(watch.deadline() > now, "the deadline has passed already");
  }

  private send(sender: Station, address: string, payload: Buffer): void {
    const [index = 0, number = 0] = address.split(".").slice(2).map(Number);
    const [{ delay, loss, pings, mute }, receiver] = [this.path(index), this.station(number)];
    const passes = (from: Station): boolean =>
      from.powered && !mute.includes(from.number) && this.random() >= loss;
    const deliver = (to: Station, from: string, after: number): unknown =>
      this.inFlight.push({ at: this.now + after, to, event: { kind: "keepalive", from, payload } });
    sender.sent++;
    if (!passes(sender)) return;
    if (!isPing(payload)) deliver(receiver, `10.0.${index}.${sender.number}`, delay);
    else if (pings && passes(receiver)) deliver(sender, address, 2 * delay);
  }
}
