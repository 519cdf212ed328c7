/**
 * Drni_Portal_System_State[]: this system's records, and those of the others as the IPPs hold them.
 *
 * The gateway sequence number changes with everything that the choice of gateways depends on. Systems that
 * report the same three numbers have therefore chosen alike, and have given up whatever is not theirs.
 */
import { same } from "../../base/model/keep.js";
import type { Mac } from "../../base/wire/mac.js";
import { compareSystemIds } from "../../base/wire/system-id.js";
import { type Ipp, portalId } from "./ipp.js";
import {
  type Item,
  type Kind,
  type Records,
  RecordStore,
  SYSTEM_NUMBERS,
  type SystemRecord,
} from "./records.js";
import { type Branch, pathFor, type Route, type Survey, survey } from "./topology.js";
import type { Vector } from "./vector.js";

const HISTORY = 8;
const LAST_SEQUENCE = 0xffffffff;
const DECIDES_GATEWAYS: readonly Kind[] = ["config", "gateway", "chosen"];

/** A system of the portal, this one included. */
export class PortalSystem {
  constructor(
    readonly number: number,
    readonly mac: Mac,
    private readonly store: RecordStore,
    /** Null for this system. */
    readonly route: Route | null,
  ) {}

  get<K extends Kind>(kind: K, lag = 0): Records[K] | undefined {
    return this.store.get(kind, lag, this.route?.relayed);
  }

  lagIds(): number[] {
    const relayed = this.route?.relayed ?? false;
    return this.store
      .all()
      .flatMap(({ kind, lag, other }) => (kind === "config" && other === relayed ? [lag] : []));
  }
}

function branchOf(ipp: Ipp): Branch {
  const { neighbour, settings } = ipp;
  const branch = { port: ipp.name, hops: [], fault: null, obstacle: ipp.obstacle?.reason ?? null };
  if (neighbour === null) return branch;
  if (neighbour.mac === settings.system.mac) return { ...branch, fault: "loopback" };
  if (compareSystemIds(neighbour.portal, portalId(settings)) !== 0)
    return { ...branch, fault: "different-portal" };
  const hops = ipp.inbox.store.get("path", 0)?.hops ?? [];
  return hops[0]?.mac === neighbour.mac ? { ...branch, hops } : branch;
}

export class PortalState {
  readonly home: PortalSystem;
  survey: Survey = { topology: "single", error: null, routes: [] };
  others: readonly PortalSystem[] = [];
  /** `home` and `others`, by number. */
  systems: readonly PortalSystem[];
  /** Our latest gateway sequence numbers, oldest first, each with the gateway vectors it stood for. */
  readonly history: { readonly sequence: number; readonly vectors: ReadonlyMap<number, Vector> }[] = [];

  private readonly store = new RecordStore();
  private ipps: readonly Ipp[] = [];
  private readonly paths = new WeakMap<Ipp, Records["path"]>();
  private sequence: number;
  private sequenceSpent = true;

  /** The sequence starts at random, so that no echo from before a restart can pass for a new one. */
  constructor(number: number, mac: Mac, random: () => number) {
    this.home = new PortalSystem(number, mac, this.store, null);
    this.systems = [this.home];
    this.sequence = Math.floor(random() * LAST_SEQUENCE);
  }

  setIpps(ipps: readonly Ipp[]): void {
    for (const ipp of ipps.filter((candidate) => !this.ipps.includes(candidate))) {
      for (const item of this.store.all()) ipp.outbox.put(item);
      for (const source of ipps) this.relay(source, source.inbox.store.all(), [ipp]);
    }
    for (const ipp of this.ipps.filter((candidate) => !ipps.includes(candidate))) {
      ipp.inbox.clear();
      this.relay(ipp, ipp.inbox.store.takeChanges(), ipps);
    }
    this.ipps = ipps;
  }

  publish<K extends Kind>(kind: K, lag: number, value: Records[K] | null): void {
    const changed = this.store.put({ kind, lag, other: false, value } as Item);
    this.sequenceSpent ||= changed && DECIDES_GATEWAYS.includes(kind);
  }

  /** Takes in what the IPPs have received, and passes it on. Returns the changed records. */
  absorb(): Item[] {
    const changes = this.ipps.flatMap((ipp) => {
      const items = ipp.inbox.store.takeChanges();
      this.relay(ipp, items, this.ipps);
      return items;
    });
    const branches = this.ipps.map(branchOf);
    this.setSurvey(survey(this.home, branches));
    for (const ipp of this.ipps) this.publishPath(ipp, branches);
    return changes;
  }

  /** Systems that said goodbye to us or to a neighbour, and are out of the portal. */
  departed(): Mac[] {
    return this.ipps
      .flatMap((ipp) => [ipp.departed, ipp.inbox.store.get("path", 0)?.departed])
      .flatMap((mac) => (mac && !this.others.some((other) => other.mac === mac) ? [mac] : []));
  }

  /** Ends a round of changes: numbers it, echoes the others' numbers, and hands it all to the IPPs. */
  seal(standing: Omit<SystemRecord, "sequences">): void {
    if (this.sequenceSpent || standing.gatewayOperational !== this.home.get("system")?.gatewayOperational) {
      this.nextSequence();
    }
    const sequences = SYSTEM_NUMBERS.map((number) => {
      if (number === this.home.number) return this.sequence;
      return this.others.find((other) => other.number === number)?.get("system")?.sequences[number - 1] ?? 0;
    });
    this.publish("system", 0, { ...standing, sequences });
    for (const item of this.store.takeChanges()) for (const ipp of this.ipps) ipp.outbox.put(item);
  }

  /** Whether the system has seen the portal exactly as we see it now. */
  agrees(system: PortalSystem): boolean {
    return same(system.get("system")?.sequences, this.home.get("system")?.sequences);
  }

  private nextSequence(): void {
    this.sequence = (this.sequence % LAST_SEQUENCE) + 1;
    this.sequenceSpent = false;
    const vectors = new Map<number, Vector>();
    for (const item of this.store.all()) {
      if (item.kind === "gateway" && item.value !== null) vectors.set(item.lag, item.value.enabled);
    }
    if (this.history.push({ sequence: this.sequence, vectors }) > HISTORY) this.history.shift();
  }

  /** A ring relays too, so that it has everything it needs when it becomes a chain. */
  private relay(source: Ipp, items: readonly Item[], targets: readonly Ipp[]): void {
    for (const target of targets.filter((ipp) => ipp !== source)) {
      for (const item of items)
        if (!item.other && item.kind !== "path") target.outbox.put({ ...item, other: true });
    }
  }

  private publishPath(ipp: Ipp, branches: readonly Branch[]): void {
    const departed = this.ipps.find((other) => other !== ipp)?.departed ?? null;
    const value = { hops: pathFor(this.home, ipp.name, branches), departed };
    if (same(value, this.paths.get(ipp))) return;
    this.paths.set(ipp, value);
    ipp.outbox.put({ kind: "path", lag: 0, other: false, value });
  }

  private setSurvey(next: Survey): void {
    if (same(next, this.survey)) return;
    // A goodbye is forgotten when the system comes back, by whichever link.
    const arrived = next.routes.filter(({ mac }) => !this.others.some((other) => other.mac === mac));
    for (const ipp of this.ipps) if (arrived.some(({ mac }) => mac === ipp.departed)) ipp.departed = null;
    const sameRoutes = same(next.routes, this.survey.routes);
    this.survey = next;
    if (sameRoutes) return;
    this.others = next.routes.flatMap((route) => {
      const ipp = this.ipps.find(({ name }) => name === route.via);
      return ipp === undefined ? [] : [new PortalSystem(route.number, route.mac, ipp.inbox.store, route)];
    });
    this.systems = [this.home, ...this.others].sort((a, b) => a.number - b.number);
    // Also for a new route alone: records that come another way may be older than those we had.
    this.sequenceSpent = true;
  }
}
