/**
 * This system's cases: when a port is suspected, when it is blocked, and when it returns.
 *
 * A case is against the port on which a probe arrived, and so a host can get only its own port blocked. In a loop
 * both ends hear each other and open a case. The end that gives way waits less, and its block ends the other case.
 */
import * as z from "zod";
import type { Mac } from "../../base/wire/mac.js";
import { type Case, caseSchema, type Loop } from "./cases.js";
import type { LoopProtectionConfig } from "./config.js";
import { type End, givesWay, sameEnd } from "./ends.js";
import type { Probe } from "./probe.js";

/** In milliseconds. */
const Time = {
  /** How long probes must keep coming round to the end that gives way, and to the other, in a one-way loop. */
  confirm: 100,
  confirmAlone: 600,
  /** The same for a port's own probes. They may have passed other ports, one of which is the better one to block. */
  confirmItself: 300,
  /** How long to wait for another block to take effect, and the longest that such waits may put a block off. */
  settle: 60,
  latest: 700,
  /** Without a probe, a suspicion may turn to another sender, and then ends. A block may turn to another. */
  suspicionStale: 200,
  suspicionEnds: 400,
  blockStale: 800,
  /** Ports return one by one, and systems at different times, so that each finds out if it closes a loop. */
  betweenReturns: 50,
  jitter: 500,
  /** A neighbour's spanning tree has this long to break the loop itself. */
  treeConverges: 5000,
} as const;

const entrySchema = caseSchema.extend({
  /** When it was suspected, and then when it was blocked. */
  opened: z.number(),
  /** When the latest evidence came. */
  heard: z.number(),
  /** Suspected: no block before this. Blocked: no return before this. */
  notBefore: z.number(),
  /** Blocked: how long it must go without evidence. */
  hold: z.number(),
});

const strikeSchema = z.object({ port: z.string(), count: z.int().min(1), returned: z.number().nullable() });

export const savedDocketSchema = z.object({ blocks: z.array(entrySchema), strikes: z.array(strikeSchema) });

type SavedDocket = z.output<typeof savedDocketSchema>;
/** `stamps` has the latest probe of each sender that counted, so that none counts twice. */
export type Entry = z.output<typeof entrySchema> & { stamps: Map<Mac, number> };

export class Docket {
  /** Rises when a case opens, changes or ends. */
  revision = 0;
  carryNetwork = true;
  /** By port. */
  readonly entries = new Map<string, Entry>();
  private readonly strikes = new Map<string, z.output<typeof strikeSchema>>();
  private nextReturn = -Infinity;

  constructor(
    public config: LoopProtectionConfig,
    private readonly random: () => number,
  ) {}

  /** Whether a port is suspected that would give way. */
  get closing(): boolean {
    return [...this.entries.values()].some((entry) => !entry.blocked && this.givesWay(entry));
  }

  /** `probe` is genuine, and has come round to `end`. */
  hear(end: End, loop: Loop, probe: Probe, now: number): void {
    const entry = this.entries.get(end.port);
    if (entry === undefined) return void this.open(end, loop, now);
    if (entry.loop === null) return;
    if (
      sameEnd(entry.loop.from, loop.from) &&
      entry.loop.vlan === loop.vlan &&
      entry.loop.through === loop.through
    ) {
      if (!this.counts(entry, probe)) return;
      entry.heard = now;
      if (!entry.blocked && now >= this.dueAt(entry)) this.block(entry, now);
    } else if (!probe.blocked && this.prefers(entry, entry.loop, loop, now)) {
      Object.assign(entry, { loop, since: Math.floor(now), stamps: new Map() });
      if (entry.blocked) entry.notBefore = now + Time.suspicionEnds;
      else entry.heard = now;
      this.revision++;
    }
  }

  hearBpdu(end: End, now: number): void {
    const entry = this.entries.get(end.port);
    if (entry?.loop === null) entry.heard = now;
    else this.block(this.open(end, null, now), now);
  }

  /** Another system is about to block a port in a loop that passes through `via`, and that may be enough. */
  holdBack(via: End, now: number): void {
    for (const entry of this.entries.values()) {
      const concerned = sameEnd(entry.end, via) || (entry.loop !== null && sameEnd(entry.loop.from, via));
      if (concerned && !entry.blocked) entry.notBefore = now + Time.settle;
    }
  }

  /** Makes a block this system's own. */
  takeOver(end: End, loop: Loop | null, now: number): void {
    if (this.entries.get(end.port)?.blocked !== true)
      this.entries.set(end.port, this.inherited(end, loop, now));
    this.revision++;
  }

  /** Ends the cases that `keeps` refuses, and shortens the waits that `config` no longer allows. */
  configure(config: LoopProtectionConfig, keeps: (entry: Case) => boolean): void {
    this.config = config;
    for (const entry of this.entries.values()) {
      if (!keeps(entry)) this.close(entry, null);
      const strikes = this.strikes.get(entry.end.port)?.count ?? 1;
      entry.hold = Math.min(entry.hold, this.holdFor(entry.loop, strikes) + Time.jitter);
    }
  }

  /** Ends the suspicions whose other end `isBlocked`, and returns them. */
  dismiss(isBlocked: (end: End) => boolean, now: number): Case[] {
    const settled = [...this.entries.values()].filter(
      ({ end, loop, blocked }) =>
        !blocked && loop !== null && !sameEnd(end, loop.from) && isBlocked(loop.from),
    );
    for (const entry of settled) this.close(entry, now);
    return settled;
  }

  /** The daemon has been stalled and has sent no probes, so the silence says nothing about the loops. */
  excuseSilence(now: number): void {
    for (const entry of this.entries.values()) if (entry.blocked) entry.notBefore = now + Time.blockStale;
  }

  runTimers(now: number): void {
    for (const entry of this.entries.values()) {
      if (now < this.endsAt(entry)) continue;
      if (entry.blocked) this.nextReturn = now + Time.betweenReturns;
      this.close(entry, now);
    }
  }

  deadline(now: number): number {
    let deadline = Infinity;
    for (const entry of this.entries.values()) {
      const changes = entry.blocked ? [entry.opened + Time.treeConverges, entry.heard + Time.blockStale] : [];
      deadline = Math.min(deadline, this.endsAt(entry), ...changes.filter((at) => at > now));
    }
    return deadline;
  }

  /** If no more evidence comes. */
  endsAt({ blocked, heard, hold, notBefore }: Entry): number {
    return blocked ? Math.max(heard + hold, notBefore, this.nextReturn) : heard + Time.suspicionEnds;
  }

  /** Whether its cause has been seen lately. */
  isCurrent({ heard, blocked }: Entry, now: number): boolean {
    return now < heard + (blocked ? Time.blockStale : Time.suspicionStale);
  }

  /**
   * A neighbour's edge ports forward before its spanning tree has seen the loop. It needs its BPDUs to find out,
   * and to keep its own port blocked afterwards. In a loop that lasts they would only be reflected.
   */
  passesBpdus(entry: Entry, now: number): boolean {
    return entry.loop !== null && (now < entry.opened + Time.treeConverges || !this.isCurrent(entry, now));
  }

  /** `others` are blocks that this system obeys. It keeps them up by itself until it hears their owners again. */
  snapshot(others: readonly Case[], now: number): SavedDocket {
    const own = [...this.entries.values()].filter(({ blocked }) => blocked);
    const blocks = [...others.map(({ end, loop }) => this.inherited(end, loop, now)), ...own];
    return { blocks: blocks.map((entry) => entrySchema.parse(entry)), strikes: [...this.strikes.values()] };
  }

  /** Evidence is not stored as it comes, so each block's wait begins again. */
  restore({ blocks, strikes }: SavedDocket, now: number): void {
    for (const block of blocks) this.entries.set(block.end.port, { ...block, heard: now, stamps: new Map() });
    for (const strike of strikes) this.strikes.set(strike.port, strike);
  }

  private newEntry(end: End, loop: Loop | null, now: number): Entry {
    const times = { since: Math.floor(now), opened: now, heard: now, notBefore: now, hold: 0 };
    return { end, loop, blocked: false, ...times, stamps: new Map() };
  }

  private inherited(end: End, loop: Loop | null, now: number): Entry {
    return { ...this.newEntry(end, loop, now), blocked: true, hold: this.holdFor(loop, 1) };
  }

  private open(end: End, loop: Loop | null, now: number): Entry {
    const entry = this.newEntry(end, loop, now);
    this.entries.set(end.port, entry);
    this.revision++;
    return entry;
  }

  private close({ end, blocked }: Entry, now: number | null): void {
    const strike = this.strikes.get(end.port);
    if (now === null) this.strikes.delete(end.port);
    else if (blocked && strike !== undefined) strike.returned = now;
    this.entries.delete(end.port);
    this.revision++;
  }

  private givesWay({ end, loop }: Case): boolean {
    return loop !== null && givesWay(end, loop.from, this.carryNetwork);
  }

  private dueAt(entry: Entry): number {
    const { end, loop, since, notBefore } = entry;
    const itself = loop !== null && sameEnd(end, loop.from);
    const wait = itself ? Time.confirmItself : this.givesWay(entry) ? Time.confirm : Time.confirmAlone;
    return Math.max(since + wait, Math.min(notBefore, since + Time.latest));
  }

  /** Whether the probe shows that the loop is there now. */
  private counts({ end, loop, since, stamps }: Entry, probe: Probe): boolean {
    const { from, challenge, stamp } = probe;
    // A port's own probes need no challenge: their age is known.
    const own = loop?.through === null && from.system === end.system && from.port === end.port;
    if (own) return true;
    const asked = challenge.system === end.system && challenge.since >= since;
    if (!asked || stamp <= (stamps.get(from.system) ?? -1)) return false;
    stamps.set(from.system, stamp);
    return true;
  }

  /** Where several ports meet, each case turns to the one that will stay open. */
  private prefers(entry: Entry, old: Loop, next: Loop, now: number): boolean {
    const waiting = now < entry.since + Time.suspicionStale;
    return !givesWay(next.from, old.from, this.carryNetwork) || !(this.isCurrent(entry, now) || waiting);
  }

  private holdFor(loop: Loop | null, strikes: number): number {
    const first = this.config[loop === null ? "bpdu-recovery" : "recovery"];
    return 1000 * Math.max(first, Math.min(first * 2 ** (strikes - 1), this.config["longest-recovery"]));
  }

  private block(entry: Entry, now: number): void {
    const { port } = entry.end;
    const before = this.strikes.get(port);
    const forgiven = now - (before?.returned ?? now) >= this.config["longest-recovery"] * 1000;
    const count = 1 + (forgiven ? 0 : (before?.count ?? 0));
    this.strikes.set(port, { port, count, returned: null });
    const hold = this.holdFor(entry.loop, count) + this.random() * Time.jitter;
    Object.assign(entry, { blocked: true, hold, opened: now, notBefore: now });
    this.revision++;
    // Ports that hear the same sender each close a loop of their own. Any other may be part of this one.
    for (const other of this.entries.values()) {
      const apart = other.loop !== null && entry.loop !== null && !sameEnd(other.loop.from, entry.loop.from);
      if (apart && !other.blocked) other.notBefore = now + Time.settle;
    }
  }
}
