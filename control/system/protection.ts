/** Loop protection, BPDU guard and storm control, joined to a system's ports, its FDB and its portal. */
import type { Effect } from "../base/model/events.js";
import { type FdbEntry, isPeerPort } from "../base/model/fdb.js";
import { conversationId } from "../base/model/flow.js";
import { choiceFor, type ForwardingState, type Port } from "../base/model/forwarding.js";
import {
  configuredVlans,
  isBlocked,
  LOOP_PROBE_ADDRESS,
  type PortGuard,
  type Tap,
} from "../base/model/guards.js";
import { keep } from "../base/model/keep.js";
import { encodeEthernet, EtherType, NETWORK_CONTROL, type TagKind } from "../base/wire/ethernet.js";
import type { Mac } from "../base/wire/mac.js";
import { isOnlyPeerLink } from "../config/interfaces.js";
import type { Config } from "../config/schema.js";
import type { Board, Topic } from "../portal/channel/documents.js";
import type { Fdb } from "../switching/fdb.js";
import { type Case, type Report, reportSchema } from "../switching/loops/cases.js";
import type { GuardConfig } from "../switching/loops/config.js";
import { type End, endKey } from "../switching/loops/ends.js";
import { Loops, type Outgoing, type OwnPort, type SavedLoops } from "../switching/loops/loops.js";
import { probeSource } from "../switching/loops/probe.js";
import { Storms } from "../switching/loops/storms.js";
import { type LoopsView, reasonFor } from "../switching/loops/view.js";
import type { Outbox } from "./outbox.js";
import type { Guarding } from "./ports.js";

const LOOP_REPORTS: Topic<Report> = { code: 4, schema: reportSchema };
const NO_REPORTS: ReadonlyMap<Mac, Report> = new Map();
/** Milliseconds after a block at which the FDB is cleared again, of what the last frames of the storm taught it. */
const STORM_DRAINS = 200;
/** Moves on one port prompt a probe at most once in this many milliseconds. */
const BETWEEN_MOVES = 100;

interface Guarded extends OwnPort {
  readonly storm: GuardConfig["storm-control"];
  readonly source: Mac;
  /** As it was in the last forwarding state. */
  port?: Port;
  probesSent: number;
  movedAt: number;
}

function guardedPorts(config: Config, system: Mac): Guarded[] {
  const ports = [
    ...Object.entries(config.ports).map(([name, keys]) => ({ name, keys, kind: "single" as const, id: 0 })),
    ...Object.entries(config.lags).map(([name, keys]) => {
      const kind: End["kind"] = keys.id === undefined ? "lag" : "multi-chassis";
      return { name, keys, kind, id: keys.id ?? 0 };
    }),
  ];
  return ports
    .filter(({ name }) => !isOnlyPeerLink(config, name))
    .map(({ name, keys, kind, id }) => {
      const end = { system, port: name, kind, id, exempt: !keys["loop-protection"] };
      const vlans = { tagged: keys.vlans, native: keys["native-vlan"] };
      const settings = { bpduGuard: keys["bpdu-guard"], storm: keys["storm-control"] };
      return { end, vlans, ...settings, source: probeSource(end), probesSent: 0, movedAt: -Infinity };
    });
}

/** The interfaces by which the port sends now. */
function outlets(port: Port | undefined): string[] {
  if (port?.kind !== "lag") return port?.kind === "single" && port.open ? [port.name] : [];
  return port.localLinks.choices.flatMap((egress) => ("member" in egress ? [egress.member] : []));
}

/** A loop may hang on one member alone, so all get their turn, unless the partner expects a certain link. */
function outletsFor(
  { port, source, vlans, probesSent }: Guarded,
  { vlan, asked }: Outgoing,
  tag?: TagKind,
): string[] {
  if (port?.kind === "lag" && port.discardWrong) {
    const flow = { source, destination: LOOP_PROBE_ADDRESS };
    const link = choiceFor(
      port.links,
      conversationId(port.classifier, flow, vlan === vlans.native ? 0 : vlan, tag),
    );
    return link !== undefined && "member" in link ? [link.member] : [];
  }
  const all = outlets(port);
  return asked ? all : all.slice(probesSent % all.length).slice(0, 1);
}

export class Protection {
  /** It keeps its identity while it is unchanged. */
  guarding: Guarding = { loopProtection: false, ports: new Map() };
  /** Rises whenever a new snapshot must be stored. */
  revision = 0;
  private readonly loops: Loops;
  private readonly storms: Storms;
  private readonly counters = { loops: 0, "bpdu-guard": 0 };
  private ports = new Map<string, Guarded>();
  private configured: { config: Config; system: Mac } | null = null;
  private state: ForwardingState | null = null;
  private blocks: ReadonlyMap<string, Case> = new Map();
  private published: { board?: Board; report?: Report } = {};
  private secondClear: { at: number; ports: Set<string> } | null = null;

  constructor(
    { config, system, random }: { config: Config; system: Mac; random: () => number },
    private readonly outbox: Outbox,
    private readonly fdb: Fdb,
    private now: number,
    saved?: SavedLoops,
  ) {
    this.loops = new Loops(system, config["loop-protection"], random, now, saved);
    this.storms = new Storms((notice, at) => outbox.report(notice, at));
    fdb.onMove = (entry, at) => this.noteMove(entry, at);
    this.configure(config, system);
    // Restored blocks are no news.
    this.loops.update(NO_REPORTS, now);
    this.blocks = this.loops.blocks;
    this.deriveGuards(config, now);
  }

  hear(taps: readonly Tap[], now: number): void {
    const peers = this.state?.portal?.peers.map(({ system }) => system) ?? [];
    for (const tap of taps) {
      if (tap.kind === "probe") this.loops.hearProbe(tap, peers, now);
      else if (tap.kind === "bpdu") this.loops.hearBpdu(tap.port, now);
      else this.suspect(tap.port, tap.vlan, now);
      if (tap.kind === "storm" && this.ports.has(tap.port)) this.storms.hear(tap.port, tap.vlan, now);
    }
  }

  /** Call it in each step, before the forwarding state is derived. Returns whether `guarding` has changed. */
  update(config: Config, system: Mac, board: Board | undefined, now: number): boolean {
    const { guarding, loops } = this;
    this.now = now;
    const reloaded = config !== this.configured?.config || system !== this.configured.system;
    if (reloaded) this.configure(config, system);
    loops.update(board?.documents(LOOP_REPORTS) ?? NO_REPORTS, now);
    if (board !== this.published.board || loops.report !== this.published.report) {
      this.published = { board, report: loops.report };
      board?.publish(LOOP_REPORTS, loops.report);
    }
    const changed = loops.blocks !== this.blocks;
    if (changed) this.followBlocks(loops.blocks, now);
    if (reloaded || changed || this.blocks.size > 0) this.deriveGuards(config, now);
    if (this.secondClear !== null && now >= this.secondClear.at) {
      this.clear(this.secondClear.ports);
      this.secondClear = null;
    }
    this.storms.runTimers(now);
    return guarding !== this.guarding;
  }

  /** Call it in each step, once the forwarding state is derived. */
  flush(state: ForwardingState, now: number): Effect[] {
    if (state !== this.state) this.followPorts(state, now);
    return this.loops.takeProbes(now).flatMap((probe) => {
      const guarded = this.ports.get(probe.port);
      if (guarded === undefined) return [];
      const { source, vlans } = guarded;
      const header = { destination: LOOP_PROBE_ADDRESS, source, etherType: EtherType.peerLink };
      const vlan = probe.vlan === vlans.native ? null : probe.vlan;
      const frame = encodeEthernet({ ...header, vlan, payload: probe.payload }, NETWORK_CONTROL, state.tag);
      const names = outletsFor(guarded, probe, state.tag);
      guarded.probesSent++;
      this.loops.counters["probes-sent"] += names.length;
      return names.map((name): Effect => ({ kind: "send", interface: name, frame }));
    });
  }

  deadline(): number {
    return Math.min(this.loops.deadline(this.now), this.storms.deadline, this.secondClear?.at ?? Infinity);
  }

  snapshot(): SavedLoops {
    return this.loops.snapshot(this.now);
  }

  view(now: number): LoopsView {
    return {
      enabled: this.guarding.loopProtection,
      blocked: this.loops.view(now),
      storms: this.storms.ports,
      counters: { ...this.counters, ...this.loops.counters },
    };
  }

  /** Null for a port that is not blocked. */
  whyBlocked(name: string): string | null {
    const end = this.ports.get(name)?.end;
    const block = end && this.blocks.get(endKey(end));
    return block === undefined ? null : reasonFor(block);
  }

  private configure(config: Config, system: Mac): void {
    const ports = guardedPorts(config, system);
    for (const name of this.ports.keys()) this.loops.search.remove(name);
    this.ports = new Map(ports.map((port) => [port.end.port, port]));
    this.loops.configure(system, config["loop-protection"], ports);
    this.configured = { config, system };
    this.state = null;
  }

  /** Addresses move when their frames circle. */
  private noteMove({ port, vlan }: FdbEntry, now: number): void {
    const guarded = this.ports.get(port);
    if (guarded === undefined || now < guarded.movedAt + BETWEEN_MOVES) return;
    guarded.movedAt = now;
    this.suspect(port, vlan, now);
  }

  private suspect(port: string, vlan: number, now: number): void {
    if (this.guarding.loopProtection && this.ports.get(port)?.end.exempt === false)
      this.loops.search.prompt({ port, vlan }, now);
  }

  private followPorts(state: ForwardingState, now: number): void {
    const { search } = this.loops;
    this.state = state;
    this.loops.carryNetwork = state.portal?.carryNetwork ?? true;
    for (const port of state.ports) {
      const guarded = this.ports.get(port.name);
      if (guarded === undefined || guarded.port === port) continue;
      const width = (of: Port | undefined): number => (of && isBlocked(of) ? 0 : outlets(of).length);
      const [before, after] = [width(guarded.port), width(port)];
      guarded.port = port;
      if (after === 0 || guarded.end.exempt || !this.guarding.loopProtection) search.remove(port.name);
      else if (after > before) search.add(port.name, configuredVlans(port), now);
    }
  }

  private followBlocks(blocks: ReadonlyMap<string, Case>, now: number): void {
    const before = this.blocks;
    this.blocks = blocks;
    for (const [key, block] of blocks) {
      const old = before.get(key);
      if (old === undefined || (old.loop === null) !== (block.loop === null)) this.noteBlock(block, now);
      if (old?.since !== block.since) this.revision++;
    }
    for (const [key, block] of before) if (!blocks.has(key)) this.noteReturn(block, now);
  }

  private noteBlock(block: Case, now: number): void {
    const { end, loop } = block;
    const [own, other] = [end, loop?.from].map((each) => each && this.loops.ownPort(each)?.end.port);
    const message = `${own === undefined ? `${end.port} of ${end.system} is ` : ""}blocked: ${reasonFor(block)}`;
    this.outbox.report({ level: "warn", subject: own ?? other ?? "portal", message }, now);
    if (own !== undefined) this.counters[loop === null ? "bpdu-guard" : "loops"]++;
    if (loop === null) return;
    const ports = new Set([...(this.secondClear?.ports ?? []), ...[own ?? [], other ?? []].flat()]);
    this.clear(ports);
    this.secondClear = { at: now + STORM_DRAINS, ports };
  }

  private noteReturn({ end, loop }: Case, now: number): void {
    const own = this.loops.ownPort(end)?.end.port;
    const message = `${own === undefined ? `${end.port} of ${end.system} is ` : ""}no longer blocked`;
    this.outbox.report({ level: "info", subject: own ?? "portal", message }, now);
    this.revision++;
    // Other ports of the same loop may still be blocked, and must now hear this one.
    if (own !== undefined && loop !== null) this.suspect(own, loop.vlan, now);
  }

  /** Frames that went round taught their sources on the loop's ports, and on the peer links between them. */
  private clear(ports: ReadonlySet<string>): void {
    this.fdb.clear((port) => ports.has(port) || isPeerPort(port));
  }

  private deriveGuards(config: Config, now: number): void {
    const ports = new Map<string, PortGuard>();
    for (const [name, { end, bpduGuard, storm }] of this.ports) {
      const block = this.blocks.get(endKey(end));
      if (block === undefined && !bpduGuard && Object.keys(storm).length === 0) continue;
      const passesBpdus = block !== undefined && this.loops.passesBpdus(block, now);
      const guard = { blocked: block !== undefined, passesBpdus, bpduGuard, storm };
      ports.set(name, keep(this.guarding.ports.get(name), guard));
    }
    this.guarding = keep(this.guarding, { loopProtection: config["loop-protection"].enabled, ports });
  }
}
