/** Starts and stops a system's portal, gives it its events in order, and brings it and the LAGs to agreement. */
import type { Event, LinkStatus } from "../base/model/events.js";
import { type EthernetFrame, EtherType } from "../base/wire/ethernet.js";
import type { Mac } from "../base/wire/mac.js";
import { peerKindOf } from "../base/wire/peer-link.js";
import type { PortalConfig } from "../config/schema.js";
import { relayedSystem } from "../portal/liveness/keepalive-peers.js";
import { isPing } from "../portal/liveness/ping.js";
import type { PortalDecisions, PortalEvent, PortalSettings } from "../portal/protocol.js";
import type { Discovery } from "../protocols/lldp/discovery.js";
import type { Fdb } from "../switching/fdb.js";
import type { Surroundings } from "./lags/lag.js";
import type { LagSet } from "./lags/set.js";
import type { Outbox } from "./outbox.js";
import { PortalHost } from "./portal-host.js";
import type { Snapshot } from "./snapshot.js";
import type { SystemPortalView } from "./views.js";
import { Witnesses } from "./witnesses.js";

const NO_DECISIONS: PortalDecisions = {
  lags: new Map(),
  foreignLags: new Map(),
  peers: [],
  channelPeers: [],
  probes: [],
};
const STAND_ALONE = { state: "stand-alone", error: null, topology: "single" } as const;
/** LAGs and portal agree within a few rounds. Should they not, the rest waits, and other work gets its turn. */
const MOST_ROUNDS = 32;
const RETRY_TIME = 10;

/** The parts of the system that a portal works with. */
export interface Parts {
  surroundings: Surroundings;
  lags: LagSet;
  links: ReadonlyMap<string, LinkStatus>;
  fdb: Fdb;
  outbox: Outbox;
  hostname: string;
}

export class PortalDriver {
  /** Null on a stand-alone system. */
  host: PortalHost | null = null;
  decisions = NO_DECISIONS;
  private readonly surroundings: Surroundings;
  private readonly lags: LagSet;
  private readonly outbox: Outbox;
  private readonly witnesses: Witnesses;
  /** The revisions of the LAGs and of LLDP when the witnesses were last chosen. */
  private witnessesAsOf = -1;
  private readonly misplaced = new Map<string, number>();
  private unflushed = false;
  /** The last revisions of the portals that were stopped. */
  private pastRevisions = 0;

  constructor(
    private readonly parts: Parts,
    private retryAt: number,
  ) {
    ({ surroundings: this.surroundings, lags: this.lags, outbox: this.outbox } = parts);
    this.witnesses = new Witnesses(this.lags, this.outbox, () => this.host?.protocol.watch.isWhole ?? true);
  }

  get revision(): number {
    return this.pastRevisions + (this.host?.revision ?? 0);
  }

  deadline(): number {
    return Math.min(this.retryAt, this.host?.deadline() ?? Infinity);
  }

  /** Starts a portal if there is none, from `saved` if that is given. */
  configure(
    settings: PortalSettings<PortalConfig> | undefined,
    now: number,
    saved: Snapshot["portal"] = null,
  ): void {
    if (settings === undefined) return;
    if (this.host !== null) return this.host.reconfigure(settings, now);
    const { hostname, lags, links, fdb } = this.parts;
    this.host = new PortalHost(settings, hostname, lags, links, fdb, now, saved);
    this.host.features.onLagMessage = (system, type, input) =>
      type === "errand" ? this.witnesses.receiveOnChannel(input) : lags.receiveFlush(system, type, input);
    this.witnesses.forget();
    this.witnessesAsOf = -1;
  }

  /** Call it before the LAGs are given the new configuration, while they can still carry a goodbye. */
  stopUnlessItTakes(settings: PortalSettings<PortalConfig> | undefined, hasRun: boolean, now: number): void {
    if (this.host === null || (settings !== undefined && this.host.canTake(settings))) return;
    if (hasRun) this.sayGoodbye(now);
    this.host.features.close(now);
    this.pastRevisions += this.host.revision + 1;
    this.host = null;
  }

  sayGoodbye(now: number): void {
    this.tell({ kind: "leave" }, now);
    this.settle(now);
    this.flush(now);
  }

  runTimers(now: number): void {
    if (this.host !== null && this.host.protocol.deadline() <= now) this.tell({ kind: "tick" }, now);
  }

  view(warning: string | null, now: number): SystemPortalView {
    const { host, surroundings } = this;
    const view = host?.protocol.view(now);
    view?.warnings.push(...(host?.linkWatch.warnings() ?? []), ...(warning === null ? [] : [warning]));
    return {
      protocol: surroundings.portal?.protocol ?? null,
      "system-mac": surroundings.system.mac,
      drained: surroundings.drained,
      "misplaced-frames": Object.fromEntries(this.misplaced),
      ...(view ?? STAND_ALONE),
      ...host?.features.view(),
      ...(host && { envelope: host.envelopes.view() }),
    };
  }

  /** Takes any control frame, and passes over those that are not the portal's. */
  receive(event: Extract<Event, { kind: "frame" }>, frame: EthernetFrame, now: number): void {
    const { etherType } = frame;
    const kind = peerKindOf(frame);
    if (kind === "channel") return this.receiveOnChannel(event.interface, frame, now);
    if (kind === "trial-echo") return this.host?.envelopes.hearEcho(frame, now);
    if (etherType !== EtherType.drcp && etherType !== EtherType.mslacp) return;
    // An earlier frame of this step may have opened the member that this one came in on.
    if (!this.lags.settled) this.settle(now);
    const link = this.host?.peerLinkOf(event.interface);
    if (link !== undefined && this.host?.speaks(etherType)) {
      return this.tell({ ...event, interface: link }, now);
    }
    // MSLACP has a counter of its own for these.
    if (etherType === EtherType.mslacp && this.host?.speaks(etherType)) this.tell(event, now);
    const protocol = etherType === EtherType.drcp ? "DRCP" : "MSLACP";
    const why = link === undefined ? "this is not a working peer link" : "the portal runs the other protocol";
    this.misplaced.set(event.interface, (this.misplaced.get(event.interface) ?? 0) + 1);
    this.outbox.complain(event.interface, `ignored a frame of ${protocol}: ${why}`, now);
  }

  receiveWitnessPdu(name: string, payload: Buffer, now: number): void {
    if (!this.witnesses.admits(name, now)) return;
    // What it says of the links, or is compared with, must follow from the earlier events of this step.
    this.settle(now);
    const news = this.witnesses.receive(name, payload, now);
    if (news !== null) this.tell(news, now);
  }

  reviewWitnesses(discovery: Discovery, now: number): void {
    const revision = this.lags.revision + discovery.revision;
    if (revision === this.witnessesAsOf) return;
    this.witnessesAsOf = revision;
    this.lags.readNeighbours((name) => discovery.hearsWitness(name));
    const news = this.witnesses.review(this.surroundings);
    if (news !== null) this.tell(news, now);
  }

  private receiveOnChannel(name: string, frame: EthernetFrame, now: number): void {
    // An earlier frame of this step may have made its sender a peer.
    if (this.unflushed) this.settle(now);
    if (this.host?.peerLinkOf(name) !== undefined) this.host.features.receive(frame, now);
  }

  /** The protocol takes one event to a step, and must know of the links before it. */
  tell(event: PortalEvent, now: number): void {
    const { host } = this;
    if (host === null) return;
    if (this.unflushed || !this.lags.settled || host.isBehind(this.surroundings.drained)) this.settle(now);
    if (this.unflushed) this.flush(now);
    host.handle(event, now);
    this.unflushed = true;
  }

  flush(now: number): void {
    for (const { to, message } of this.outbox.takeMail()) this.host?.features.channel.send(to, message);
    for (const effect of this.host?.flush(now) ?? []) {
      const system = effect.kind === "keepalive" ? relayedSystem(effect.to) : null;
      if (effect.kind !== "keepalive" || system === null) this.outbox.add([effect]);
      else if (!isPing(effect.payload))
        this.witnesses.send(this.surroundings.system.mac, system, effect.payload, now);
    }
    for (const notice of this.host?.features.consistency.takeNotices() ?? []) this.outbox.report(notice, now);
    this.unflushed = false;
  }

  /** LAGs report, the portal directs and LAGs obey, until neither has anything new for the other. */
  settle(now: number): void {
    const { lags, host } = this;
    const { drained } = this.surroundings;
    this.retryAt = Infinity;
    for (let round = 0; round < MOST_ROUNDS; round++) {
      lags.assess(now);
      const decisions = host?.update(drained, now) ?? NO_DECISIONS;
      if (decisions.peers !== this.decisions.peers)
        this.setPeers(decisions.peers.map(({ system }) => system));
      this.decisions = decisions;
      lags.obey(decisions, host?.features.consistency.rulings, now);
      if (lags.settled && !host?.isBehind(drained)) return;
    }
    this.retryAt = now + RETRY_TIME;
  }

  private setPeers(peers: readonly Mac[]): void {
    this.lags.markHearing([...this.surroundings.peers, ...peers]);
    this.surroundings.peers = peers;
  }
}
