/** The filtering database: learning, moves, ageing, static entries, and what other systems claim. */
import type { Effect, Event, Notice } from "../base/model/events.js";
import { type Address, addressKey, type FdbBatch, type FdbEntry, isElsewhere } from "../base/model/fdb.js";
import { type ForwardingState, peerPortName } from "../base/model/forwarding.js";
import type { Mac } from "../base/wire/mac.js";
import { type Announcement, ClaimTable, INHERITED, LEARNED, STATIC } from "./claim-table.js";
import { Column, NO_ROW } from "./columns.js";
import type { FdbConfig } from "./config.js";
import { type Flap, Flaps } from "./flaps.js";
import { OpenPorts } from "./open-ports.js";
import { adopt, portsInDoubt } from "./restored.js";
import { Walks } from "./walks.js";

export type FdbEvent = Extract<Event, { kind: "tick" | "sightings" | "hits" | "fdb-full" | "clear-fdb" }>;

/** What `clear fdb` names; what is left out matches everything. */
export interface FdbFilter {
  port?: string;
  vlan?: number;
}

export interface ShownEntry extends FdbEntry {
  flapping?: Flap["ports"];
}

/** What the FDB needs to know of the portal. */
export interface FdbPortal {
  /** The other systems say where their addresses are, so their frames teach nothing. */
  shared: boolean;
  /** A time that all systems roughly agree on. The count of an address that moves is raised to it. */
  clock(now: number): number;
}

/** Claims of all systems together: ten for each address of a full table. */
const MOST_CLAIMS = 2_000_000;
/** The count that another system's static entry has here, so that nothing beats it. */
const PINNED = 0xffff_ffff;
const SWEEPS_PER_AGEING = 4;
const FULL_NOTICE_INTERVAL = 60_000;

export class Fdb {
  readonly counters = { moves: 0, refused: 0, "damped-moves": 0 };
  /** Told of each address that is seen on another port than its own, damped or not. */
  onMove?: (entry: FdbEntry, now: number) => void;
  readonly flaps = new Flaps((notice) => this.notices.push(notice));
  portal: FdbPortal | null = null;
  private readonly table = new ClaimTable();
  private readonly walks = new Walks(this.table.index);
  private readonly lastSeen = new Column(Float64Array);
  private statics = new Map<string, FdbEntry>();
  private givingWay: readonly Address[] = [];
  private state: ForwardingState | null = null;
  /** Null until the first forwarding state. */
  private openPorts: OpenPorts | null = null;
  private lastSweep: number;
  private sweepDue = false;
  private lastFullNotice = -Infinity;
  private notices: Notice[] = [];

  constructor(
    private config: FdbConfig,
    private now: number,
    /** What the data plane holds. It is kept until the first forwarding state, which may not carry all of it. */
    private restored: readonly FdbBatch[] = [],
  ) {
    this.lastSweep = now;
    const statics = adopt(this.table, restored);
    this.statics = new Map(statics.map((entry) => [addressKey(entry), entry]));
    this.lastSeen.fill(1, this.table.index.lastRow, now);
    this.setStatics([...statics, ...config.static]);
  }

  get size(): number {
    return this.table.size;
  }

  /** How many more addresses fit. */
  get room(): number {
    return Math.max(0, Math.min(this.config.limit - this.size, MOST_CLAIMS - this.table.claims.size));
  }

  /** `ownAddresses` are those of the host interfaces. A lowered limit is reached by ageing. */
  configure(config: FdbConfig, ownAddresses: readonly FdbEntry[]): void {
    this.config = config;
    this.setStatics([...config.static, ...ownAddresses]);
  }

  /** Of the static addresses, these are better reached on any other system that has them too. */
  giveWay(addresses: readonly Address[]): void {
    const { table } = this;
    const wanted = new Set(addresses.map(addressKey));
    for (const address of [...this.givingWay, ...addresses])
      table.setGivesWay(table.index.find(address), wanted.has(addressKey(address)));
    this.givingWay = addresses;
  }

  handle(event: FdbEvent, now: number): void {
    this.now = now;
    switch (event.kind) {
      case "tick":
        this.walks.advance();
        for (const change of this.flaps.takeDue(now)) {
          if (change.port === null) this.table.remove(this.table.index.find(change), LEARNED);
          else this.learn(change, true);
        }
        if (now < this.nextSweep()) return;
        this.lastSweep = now;
        this.sweepDue = true;
        return;
      case "sightings":
        for (const entry of event.entries) this.learn(entry);
        return;
      case "hits":
        for (const address of event.addresses) this.refresh(address);
        if (event.more === true) return;
        return this.walks.start(
          this.forgetting((row) => now - this.lastSeen.get(row) >= this.config.ageing * 1000),
        );
      case "fdb-full":
        for (const address of event.addresses) this.giveUp(address);
        return;
      case "clear-fdb":
        return this.clear((port) => port === (event.port ?? port), event.vlan);
    }
  }

  /** Forgets what was learned on ports that have closed or gone, and in VLANs that a port has lost. */
  setForwarding(state: ForwardingState): void {
    if (state === this.state) return;
    const { ports } = this.table.claims;
    const open = new OpenPorts(state);
    const narrowed =
      this.openPorts?.narrowedIn(open) ?? portsInDoubt([...ports.inUse()], this.restored, open);
    this.restored = [];
    this.state = state;
    this.openPorts = open;
    this.table.system = state.system;
    if (!narrowed.some((port) => ports.find(port) !== NO_ROW)) return;
    this.walks.start(this.forgetting((row, port) => !this.leadsSomewhere(row, port)));
  }

  flush(now: number): Effect[] {
    this.now = now;
    const effects: Effect[] = this.notices.map((notice) => ({ kind: "notice", ...notice }));
    const changes = this.table.takeChanges();
    if (changes.length > 0) effects.push({ kind: "fdb", changes });
    if (this.sweepDue) effects.push({ kind: "sweep" });
    this.notices = [];
    this.sweepDue = false;
    return effects;
  }

  deadline(): number {
    return Math.min(this.nextSweep(), this.flaps.deadline, this.walks.busy ? this.now + 1 : Infinity);
  }

  /** Forgets what this system learned on the ports that match. The others withdraw their own claims. */
  clear(matches: (port: string) => boolean, vlan?: number): void {
    const { index } = this.table;
    this.walks.start(
      this.forgetting((row, port) => matches(port) && (vlan ?? index.vlanOf(row)) === index.vlanOf(row)),
    );
  }

  /** Forgets one address, if this system learned it on that port. */
  forget(entry: FdbEntry): void {
    const row = this.table.index.find(entry);
    if (row !== NO_ROW) this.forgetting((_, port) => port === entry.port)(row);
  }

  /** Where the address is; null if it is unknown. */
  lookUp(address: Address): FdbEntry | null {
    const row = this.table.index.find(address);
    return row === NO_ROW ? null : this.table.entryOf(row);
  }

  /** How many of the entries that match were learned, by any system. */
  countLearned({ port, vlan }: FdbFilter): number {
    const { index, claims } = this.table;
    let count = 0;
    index.forEach((row) => {
      const winner = this.table.winner(row);
      if (winner === NO_ROW || this.isPinned(winner) || (vlan !== undefined && vlan !== index.vlanOf(row)))
        return;
      if (port === undefined || port === claims.portOf(winner)) count++;
    });
    return count;
  }

  entries(): FdbEntry[] {
    return [...this.iterate()];
  }

  /** The table may change between entries; those that stay put are each given once. */
  *iterate(): Generator<ShownEntry> {
    for (let row = 1; row <= this.table.index.lastRow; row++) {
      const entry = this.table.entryOf(row);
      if (entry === null) continue;
      const flapping = this.flaps.portsOf(entry);
      yield flapping === undefined ? entry : { ...entry, flapping };
    }
  }

  /** Queues all of this system's own claims for `takeAnnouncements`. */
  announceAll(): void {
    this.table.announceAll();
  }

  stopAnnouncing(): void {
    this.table.announcing = false;
    this.table.skipAnnouncements();
  }

  /** Announcements that wait to be taken. */
  get backlog(): number {
    return this.table.backlog;
  }

  takeAnnouncements(most: number): Announcement[] {
    return this.table.takeAnnouncements(most);
  }

  /** Empties the queue. From now on every change to this system's own claims joins it. */
  announceFromNow(): void {
    this.table.announcing = true;
    this.table.skipAnnouncements();
  }

  /** Records what another system says of an address. Returns false if there was no room for it. */
  hear(system: Mac, announcement: Announcement): boolean {
    const known = this.table.index.find(announcement);
    if (announcement.port === null) {
      if (known !== NO_ROW) this.table.remove(known, system);
      return true;
    }
    const row = this.admit(announcement, known, system);
    const moves = announcement.static === true ? PINNED : Math.min(announcement.moves, PINNED - 1);
    if (row !== NO_ROW) this.table.put(row, system, announcement.port, moves);
    return row !== NO_ROW;
  }

  /** Claims made from now on belong to the epoch returned. */
  newEpoch(): number {
    return ++this.table.claims.epoch;
  }

  /**
   * The system has repeated all its claims since `epoch` began, so the older ones are void. So are the entries
   * behind it that were inherited or learned from its frames, since its claims have replaced those that still hold.
   */
  dropOlder(system: Mac, epoch: number): void {
    const ownPorts = peerPortName(system);
    this.walkClaims(system, epoch, (row) => this.table.remove(row, system));
    this.walks.start(this.forgetting((_, port) => port === ownPorts));
  }

  /**
   * The system is gone, or has lost the claims that it made before `epoch`. Its addresses on LAGs that still work
   * stay until they age, so that nothing floods.
   */
  inherit(system: Mac, now: number, epoch = this.newEpoch()): void {
    const { claims } = this.table;
    const ownPorts = peerPortName(system);
    this.walkClaims(system, epoch, (row, claim) => {
      const port = claims.portOf(claim);
      const alone = claims.first(row) === claim && claims.next(claim) === NO_ROW;
      if (alone && port !== ownPorts && this.leadsSomewhere(row, port)) {
        this.table.put(row, INHERITED, port, this.isPinned(claim) ? 0 : claims.movesOf(claim));
        this.lastSeen.set(row, now);
      }
      this.table.remove(row, system);
    });
  }

  /** Makes the inherited addresses on these ports this system's own, and so announces them. They age as before. */
  claimInherited(ports: ReadonlySet<string>): void {
    const { claims } = this.table;
    this.walkClaims(INHERITED, Infinity, (row, claim) => {
      const port = claims.portOf(claim);
      if (ports.has(port)) this.table.put(row, LEARNED, port, claims.movesOf(claim));
    });
  }

  /** A reload changed what ports are called here, and other systems' claims must follow. */
  renamePorts(names: ReadonlyMap<string, string>): void {
    const { claims, index } = this.table;
    if (![...names.keys()].some((port) => claims.ports.find(port) !== NO_ROW)) return;
    index.forEach((row) => this.table.rename(row, names));
  }

  private walkClaims(owner: string, before: number, visit: (row: number, claim: number) => void): void {
    const { claims } = this.table;
    // A walk that is under way may yet give the owner claims.
    if (claims.owners.find(owner) === NO_ROW && !this.walks.busy) return;
    this.walks.start((row) => {
      const claim = claims.find(row, owner);
      if (claim !== NO_ROW && claims.epochOf(claim) < before) visit(row, claim);
    });
  }

  private nextSweep(): number {
    if (this.size === this.statics.size) return Infinity;
    return this.lastSweep + (this.config.ageing * 1000) / SWEEPS_PER_AGEING;
  }

  private leadsSomewhere(row: number, port: string): boolean {
    return this.openPorts?.carries(port, this.table.index.vlanOf(row)) ?? true;
  }

  private mayLearn(port: string, vlan: number): boolean {
    if (this.portal?.shared === true && isElsewhere(port)) return false;
    return this.openPorts?.carries(port, vlan) ?? true;
  }

  private isPinned(claim: number): boolean {
    const { claims } = this.table;
    return claim !== NO_ROW && (claims.movesOf(claim) === PINNED || claims.ownerOf(claim) === STATIC);
  }

  private setStatics(entries: readonly FdbEntry[]): void {
    const { index } = this.table;
    const wanted = new Map(entries.map((entry) => [addressKey(entry), entry]));
    for (const [key, entry] of this.statics)
      if (!wanted.has(key)) this.table.remove(index.find(entry), STATIC);
    for (const [key, entry] of wanted) {
      if (this.statics.get(key)?.port === entry.port) continue;
      const row = index.find(entry) || index.add(entry);
      this.table.put(row, STATIC, entry.port, this.movesFor(row, entry.port));
      this.table.remove(row, LEARNED);
    }
    this.statics = wanted;
  }

  /** The count with which a claim of the address on `port` wins. */
  private movesFor(row: number, port: string): number {
    const { claims } = this.table;
    const winner = this.table.winner(row);
    const moves = winner === NO_ROW || claims.movesOf(winner) === PINNED ? -1 : claims.movesOf(winner);
    if (moves >= 0 && claims.portOf(winner) === port) return moves;
    return Math.min(PINNED - 1, Math.max(moves + 1, this.portal?.clock(this.now) ?? 0));
  }

  /** `deferred`: the move was damped, and its time has come. */
  private learn(entry: FdbEntry, deferred = false): void {
    if (!this.mayLearn(entry.port, entry.vlan)) return;
    const { claims } = this.table;
    const row = this.admit(entry, this.table.index.find(entry), LEARNED);
    const winner = this.table.winner(row);
    if (row === NO_ROW || this.isPinned(winner)) return;
    const from = winner === NO_ROW ? entry.port : claims.portOf(winner);
    if (from !== entry.port) {
      this.onMove?.(entry, this.now);
      const admitted = deferred || this.flaps.admits(entry, from, this.now);
      this.counters[admitted ? "moves" : "damped-moves"]++;
      if (!admitted) return;
    }
    this.see(row, entry.port);
    // The data plane reported it, so it lacks the entry even if this table has it.
    this.table.rewrite(row);
  }

  private refresh(address: Address): void {
    const { claims } = this.table;
    const row = this.table.index.find(address);
    const winner = this.table.winner(row);
    if (winner === NO_ROW || this.isPinned(winner)) return;
    const port = claims.portOf(winner);
    if (this.mayLearn(port, address.vlan)) this.see(row, port);
  }

  private see(row: number, port: string): void {
    const { claims } = this.table;
    const learned = claims.find(row, LEARNED);
    if (learned === NO_ROW || claims.portOf(learned) !== port) {
      this.table.put(row, LEARNED, port, this.movesFor(row, port));
    }
    this.lastSeen.set(row, this.now);
  }

  /** The row for a claim by `owner`, or NO_ROW if the table is full. `row` is the address's, if it has one. */
  private admit(address: Address, row: number, owner: string): number {
    const { claims, index } = this.table;
    const fits =
      claims.first(row) === NO_ROW
        ? this.room > 0
        : claims.size < MOST_CLAIMS || owner === LEARNED || claims.find(row, owner) !== NO_ROW;
    if (fits) return row || index.add(address);
    this.refuse();
    return NO_ROW;
  }

  private giveUp(address: Address): void {
    const row = this.table.index.find(address);
    this.table.remove(row, LEARNED);
    this.table.remove(row, INHERITED);
    this.refuse();
  }

  private refuse(): void {
    this.counters.refused++;
    if (this.now - this.lastFullNotice < FULL_NOTICE_INTERVAL) return;
    this.lastFullNotice = this.now;
    const message = `full at ${this.size} entries: frames to further addresses are flooded`;
    this.notices.push({ level: "warn", subject: "fdb", message });
  }

  /** Other systems' claims are theirs to withdraw. */
  private forgetting(matches: (row: number, port: string) => boolean): (row: number) => void {
    const { claims } = this.table;
    return (row) => {
      const claim = claims.find(row, LEARNED) || claims.find(row, INHERITED);
      if (claim === NO_ROW || !matches(row, claims.portOf(claim))) return;
      this.table.remove(row, claims.ownerOf(claim));
    };
  }
}
