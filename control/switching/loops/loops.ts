/** Loop protection for one system: judges the probes that arrive, says which to send, and which ports to block. */
import * as z from "zod";
import { peerPortName, type VlanMembership } from "../../base/model/forwarding.js";
import { hasVlan, type Tap } from "../../base/model/guards.js";
import { keep } from "../../base/model/keep.js";
import type { Mac } from "../../base/wire/mac.js";
import { Ages } from "./ages.js";
import type { Case, Loop, Report } from "./cases.js";
import type { LoopProtectionConfig } from "./config.js";
import { Docket, savedDocketSchema } from "./docket.js";
import { areBridged, type End, endKey, givesWay, sameEnd } from "./ends.js";
import { type Challenge, decodeProbe, encodeProbe, NO_CHALLENGE, type Probe } from "./probe.js";
import { Search, type Spot } from "./search.js";
import { type BlockView, blockView } from "./view.js";

/** Milliseconds between the probes that a case asks for, while its port is suspected and while it is blocked. */
const Asked = { suspected: 20, blocked: 200 } as const;

/** Probes that are this many milliseconds overdue show that the daemon has stalled. */
const STALL = 300;

/**
 * In milliseconds: the oldest probe that counts, and the oldest that keeps up the block of the port that sent it.
 * Behind such a port a storm may keep old probes circling, and leave little room for new ones.
 */
const Oldest = { fresh: 800, circling: 30_000 } as const;
/** Milliseconds for which a port counts as joined elsewhere after a probe has shown that. */
const JOINED_FOR = 60_000;

export const savedLoopsSchema = savedDocketSchema.extend({ key: z.string() });
export type SavedLoops = z.output<typeof savedLoopsSchema>;

export interface OwnPort {
  readonly end: End;
  readonly vlans: VlanMembership;
  readonly bpduGuard: boolean;
}

export interface Outgoing extends Spot {
  readonly payload: Buffer;
  /** A case asked for it, and so it must take the way that the loop does. */
  readonly asked: boolean;
}

export class Loops {
  readonly counters = { "probes-sent": 0, "probes-returned": 0, "foreign-probes": 0 };
  readonly search = new Search();
  /** Every block in the portal, by `endKey`. It keeps its identity while no case changes. */
  blocks: ReadonlyMap<string, Case> = new Map();
  /** This system's cases, for the others. It keeps its identity likewise. */
  report: Report;
  private readonly docket: Docket;
  private ports: ReadonlyMap<string, OwnPort> = new Map();
  private portsByKey: ReadonlyMap<string, OwnPort> = new Map();
  private others: ReadonlyMap<Mac, Report> = new Map();
  private readonly ages = new Ages();
  /** Until when each port counts as joined elsewhere with another system's. */
  private readonly joinedUntil = new Map<string, number>();
  private derivedAt = NaN;
  /** The cases of all systems that ask for probes from a port of this one. */
  private asking: Case[] = [];
  private answerAt = Infinity;

  constructor(
    private system: Mac,
    config: LoopProtectionConfig,
    random: () => number,
    now: number,
    saved?: SavedLoops,
  ) {
    const word = (): string => Math.floor(random() * 2 ** 48).toString(16);
    this.report = { key: saved?.key ?? word() + word() + word(), cases: [] };
    this.docket = new Docket(config, random);
    if (saved !== undefined) this.docket.restore(saved, now);
  }

  set carryNetwork(on: boolean) {
    this.docket.carryNetwork = on;
  }

  configure(system: Mac, config: LoopProtectionConfig, ports: readonly OwnPort[]): void {
    this.system = system;
    this.ports = new Map(ports.map((port) => [port.end.port, port]));
    this.portsByKey = new Map(ports.map((port) => [endKey(port.end), port]));
    this.docket.configure(config, (entry) => this.applies(entry));
    this.derivedAt = NaN;
  }

  /** The port of this system that is, or is a part of, this end. */
  ownPort(end: End): OwnPort | undefined {
    return this.portsByKey.get(endKey(end));
  }

  hearProbe(
    { port, tag, payload }: Extract<Tap, { kind: "probe" }>,
    peers: readonly Mac[],
    now: number,
  ): void {
    const decoded = decodeProbe(payload);
    if (!decoded.ok || !this.docket.config.enabled) return;
    const probe = decoded.value;
    const { from, vlan } = probe;
    const own = this.ports.get(port);
    const key = from.system === this.system ? this.report.key : this.others.get(from.system)?.key;
    const genuine = key !== undefined && probe.isSealedBy(key);
    this.counters[genuine ? "probes-returned" : "foreign-probes"]++;
    // A probe that arrives in another VLAN has not come round: the cable only joins two VLANs.
    if (!genuine || vlan !== (tag || own?.vlans.native)) {
      if (own && probe.closing && from.system > this.system) this.docket.holdBack(own.end, now);
    } else if (!this.isFresh(probe, port, now)) {
      return;
    } else if (own === undefined) {
      this.hearThrough(
        peers.find((system) => peerPortName(system) === port),
        probe,
        now,
      );
    } else if (areBridged(own.end, from, this.docket.carryNetwork)) {
      this.weigh(own, { from, vlan, through: null }, probe, now);
    } else {
      this.joinedUntil.set(port, now + JOINED_FOR);
    }
  }

  hearBpdu(port: string, now: number): void {
    const own = this.ports.get(port);
    if (own?.bpduGuard) this.docket.hearBpdu(own.end, now);
  }

  /** Takes in the other systems' reports, runs the timers, and brings `blocks` and `report` up to date. */
  update(others: ReadonlyMap<Mac, Report>, now: number): void {
    if (others !== this.others) this.setOthers(others, now);
    if (now > this.answerAt + STALL) this.docket.excuseSilence(now);
    this.docket.runTimers(now);
    if (this.derivedAt === this.docket.revision) return;
    this.derive(now);
    // Such a port may still loop with a third one, whose probes it has passed over.
    for (const { end, loop } of this.docket.dismiss((other) => this.blocks.has(endKey(other)), now))
      if (loop !== null) this.search.prompt({ port: end.port, vlan: loop.vlan }, now);
    if (this.derivedAt !== this.docket.revision) this.derive(now);
  }

  /** For a blocked port. Another system's block ends without warning, so it passes them throughout. */
  passesBpdus({ end, loop }: Case, now: number): boolean {
    const entry = end.system === this.system ? this.docket.entries.get(end.port) : undefined;
    return entry === undefined ? loop !== null : this.docket.passesBpdus(entry, now);
  }

  /** The probes to send now. */
  takeProbes(now: number): Outgoing[] {
    const asked = now >= this.answerAt ? this.answer(now) : [];
    const searched = this.search.take(now).flatMap((spot) => {
      const own = this.ports.get(spot.port);
      const open = own !== undefined && hasVlan(own.vlans, spot.vlan) && !this.blocks.has(endKey(own.end));
      return open && this.docket.config.enabled ? [this.probe(own, spot.vlan, NO_CHALLENGE, now)] : [];
    });
    return [...asked, ...searched];
  }

  deadline(now: number): number {
    return Math.min(this.docket.deadline(now), this.search.deadline, this.answerAt);
  }

  snapshot(now: number): SavedLoops {
    const obeyed = [...this.blocks.values()].flatMap((block) => {
      const own = block.end.system === this.system ? undefined : this.ownPort(block.end);
      return own === undefined ? [] : [{ ...block, end: own.end }];
    });
    return { key: this.report.key, ...this.docket.snapshot(obeyed, now) };
  }

  view(now: number): BlockView[] {
    const views = [...this.blocks.values()].map((block) => {
      const entry = block.end.system === this.system ? this.docket.entries.get(block.end.port) : undefined;
      const waits = entry !== undefined && (entry.loop === null || !this.docket.isCurrent(entry, now));
      return blockView(
        block,
        this.ownPort(block.end) !== undefined,
        waits ? this.docket.endsAt(entry) - now : null,
      );
    });
    return views.sort((a, b) => `${a.system} ${a.port}`.localeCompare(`${b.system} ${b.port}`, "en"));
  }

  private derive(now: number): void {
    this.derivedAt = this.docket.revision;
    const own = [...this.docket.entries.values()].map(({ end, loop, since, blocked }) => ({
      end,
      loop,
      since,
      blocked,
    }));
    this.report = keep(this.report, { key: this.report.key, cases: own });
    const cases = [...[...this.others.values()].flatMap((report) => report.cases), ...own];
    this.blocks = new Map(cases.filter(({ blocked }) => blocked).map((block) => [endKey(block.end), block]));
    this.asking = this.docket.config.enabled ? cases.filter((each) => this.answers(each)) : [];
    this.answerAt = Math.min(this.answerAt, now + (this.isSuspecting() ? 0 : Asked.suspected));
  }

  /** Whether the configuration still allows this case. */
  private applies({ end, loop }: Case): boolean {
    const own = this.ports.get(end.port);
    if (own?.end.system !== end.system || own.end.id !== end.id) return false;
    return loop === null ? own.bpduGuard : this.docket.config.enabled && !own.end.exempt;
  }

  private isFresh({ from, stamp }: Probe, port: string, now: number): boolean {
    if (from.system !== this.system) return this.ages.of(from.system, stamp, now) < Oldest.fresh;
    const circling = from.port === port && this.blocks.has(endKey(from));
    return now - stamp < (circling ? Oldest.circling : Oldest.fresh);
  }

  /** A peer that does not look for loops has flooded our own probe back to us, so only our end can be blocked. */
  private hearThrough(peer: Mac | undefined, probe: Probe, now: number): void {
    const { from, vlan } = probe;
    // That peer would keep its links of a multi-chassis LAG open, and the loop with them.
    const own = from.id === 0 && this.docket.carryNetwork ? this.ownPort(from) : undefined;
    if (peer !== undefined && own !== undefined) this.weigh(own, { from, vlan, through: peer }, probe, now);
  }

  private weigh({ end, vlans }: OwnPort, loop: Loop, probe: Probe, now: number): void {
    if (!hasVlan(vlans, loop.vlan)) return;
    const blocked = this.blocks.has(endKey(end));
    const known = this.docket.entries.has(end.port);
    const itself = sameEnd(end, loop.from);
    // The other system floods this port's probes to its hosts, and one of them could send them back.
    if (itself && !blocked && now < (this.joinedUntil.get(end.port) ?? now)) return;
    // What a blocked port sends, or sent just before, can only keep a block up.
    const fromBlocked = probe.blocked || this.blocks.has(endKey(loop.from));
    if (fromBlocked && !(blocked && (known || itself))) return;
    // The other end may be the one to give way, and must hear this one for that.
    if (!loop.from.exempt && !givesWay(end, loop.from, this.docket.carryNetwork))
      this.search.prompt({ port: end.port, vlan: loop.vlan }, now);
    if (!end.exempt) this.docket.hear(end, loop, { ...probe, blocked: fromBlocked }, now);
  }

  /** The blocks that a system leaves behind on multi-chassis LAGs stay, until this one finds their cause gone. */
  private setOthers(others: ReadonlyMap<Mac, Report>, now: number): void {
    for (const [system, { key, cases }] of this.others) {
      // It may have rebooted, and its clock with it.
      if (others.get(system)?.key !== key) {
        this.ages.forget(system);
        for (const { stamps } of this.docket.entries.values()) stamps.delete(system);
      }
      for (const { end, loop } of others.has(system) ? [] : cases.filter(({ blocked }) => blocked)) {
        const own = this.ownPort(end);
        if (own && this.applies({ end: own.end, loop, since: 0, blocked: true }))
          this.docket.takeOver(own.end, loop, now);
      }
    }
    this.others = others;
    this.derivedAt = NaN;
  }

  /**
   * Whether this system sends the probes that a case asks for. A blocked port is in no loop, so it sends them only
   * to itself, and to a port that should stay blocked in its place.
   */
  private answers({ end, loop, blocked }: Case): boolean {
    if (loop === null || this.ownPort(loop.from) === undefined) return false;
    const block = this.blocks.get(endKey(loop.from));
    if (block === undefined) return true;
    if (block.loop === null || !sameEnd(block.loop.from, end)) return false;
    return sameEnd(end, loop.from) || (blocked && givesWay(end, loop.from, this.docket.carryNetwork));
  }

  private isSuspecting(): boolean {
    return this.asking.some(({ blocked }) => !blocked);
  }

  /** One probe serves all the cases of a system that ask for the same port and VLAN. */
  private answer(now: number): Outgoing[] {
    const interval = this.isSuspecting() ? Asked.suspected : Asked.blocked;
    this.answerAt = this.asking.length === 0 ? Infinity : now + interval;
    const wanted = new Map<string, { own: OwnPort; vlan: number; challenge: Challenge }>();
    for (const { end, loop, since } of this.asking) {
      const own = loop && this.ownPort(loop.from);
      if (!own || !hasVlan(own.vlans, loop.vlan)) continue;
      const key = `${end.system} ${loop.vlan} ${own.end.port}`;
      if (since >= (wanted.get(key)?.challenge.since ?? 0))
        wanted.set(key, { own, vlan: loop.vlan, challenge: { system: end.system, since } });
    }
    return [...wanted.values()].map(({ own, vlan, challenge }) => this.probe(own, vlan, challenge, now));
  }

  private probe({ end }: OwnPort, vlan: number, challenge: Challenge, now: number): Outgoing {
    const flags = { blocked: this.blocks.has(endKey(end)), closing: this.docket.closing };
    const payload = encodeProbe(
      { from: end, vlan, stamp: Math.floor(now), challenge, ...flags },
      this.report.key,
    );
    return { port: end.port, vlan, payload, asked: challenge !== NO_CHALLENGE };
  }
}
