/** One system's whole control plane. Events and the time go in; effects and the forwarding state come out. */
import type { Effect, Event, LinkStatus, ProbeTarget } from "../base/model/events.js";
import type { FdbEntry } from "../base/model/fdb.js";
import type { ForwardingState } from "../base/model/forwarding.js";
import { decodeEthernet, type EthernetFrame, EtherType } from "../base/wire/ethernet.js";
import type { Mac } from "../base/wire/mac.js";
import { peerKindOf } from "../base/wire/peer-link.js";
import { discoverySettings } from "../config/lldp.js";
import type { Config, PortalConfig } from "../config/schema.js";
import type { Board } from "../portal/channel/documents.js";
import { relayedSystem } from "../portal/liveness/keepalive-peers.js";
import { isPing } from "../portal/liveness/ping.js";
import { isWitnessPdu } from "../portal/liveness/witness-codec.js";
import type { PortalDecisions, PortalEvent, PortalSettings } from "../portal/protocol.js";
import { Discovery } from "../protocols/lldp/discovery.js";
import type { LldpView } from "../protocols/lldp/view.js";
import { Fdb } from "../switching/fdb.js";
import type { Surroundings } from "./lags/lag.js";
import { LagSet } from "./lags/set.js";
import { Outbox } from "./outbox.js";
import { PortalHost } from "./portal-host.js";
import { gatewaysMoved, ownAddresses, Ports } from "./ports.js";
import { Protection } from "./protection.js";
import { parseSnapshot, type Snapshot, SNAPSHOT_VERSION } from "./snapshot.js";
import { type LagsView, lagView, type SystemPortalView } from "./views.js";
import { Witnesses } from "./witnesses.js";

export interface SystemOptions {
  config: Config;
  /** Used unless the configuration has `system.mac`. */
  mac: Mac;
  hostname: string;
  random: () => number;
  now: number;
  restored?: { snapshot: unknown; fdb: Iterable<FdbEntry> };
}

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

export class System {
  readonly fdb: Fdb;
  readonly protection: Protection;
  discovery: Discovery;
  private config: Config;
  private readonly options: Pick<SystemOptions, "mac" | "hostname" | "random">;
  private readonly surroundings: Surroundings;
  private readonly links = new Map<string, LinkStatus>();
  private readonly outbox = new Outbox();
  private readonly lags: LagSet;
  private readonly ports: Ports;
  private readonly witnesses: Witnesses;
  /** The revisions of the LAGs and of LLDP when the witnesses were last chosen. */
  private witnessesAsOf = -1;
  private portal: PortalHost | null = null;
  private decisions = NO_DECISIONS;
  private readonly misplaced = new Map<string, number>();
  /** Nothing runs before the first step, because no link is known until then. */
  private started = false;
  private portalUnflushed = false;
  private portsStale = true;
  private retryAt: number;
  /** Changes of the system's own, and the last revisions of parts that were replaced. */
  private ownRevision = 0;

  constructor({ config, now, restored, ...options }: SystemOptions) {
    const saved = restored && parseSnapshot(restored.snapshot);
    this.config = config;
    this.options = options;
    this.retryAt = now;
    this.surroundings = {
      ...this.identityIn(config),
      peers: [],
      drained: saved?.drained ?? false,
      leaving: false,
    };
    this.fdb = new Fdb(config.fdb, now, restored?.fdb);
    this.discovery = this.newDiscovery(now, saved?.discovery);
    const guarded = { config, system: this.mac, random: options.random };
    this.protection = new Protection(guarded, this.outbox, this.fdb, now, saved?.loops);
    this.ports = new Ports(this.mac, this.links);
    this.lags = new LagSet(this.surroundings, this.links, this.outbox);
    this.witnesses = new Witnesses(this.lags, this.outbox, () => this.portal?.protocol.watch.isWhole ?? true);
    this.lags.restore(saved?.lags ?? [], config, now);
    this.lags.configure(config, now);
    this.ports.configure(config);
    this.startPortal(now, saved?.portal ?? null);
  }

  /** It has no ports until the first step. */
  get forwarding(): ForwardingState {
    return this.ports.state;
  }

  get probes(): readonly ProbeTarget[] {
    return this.decisions.probes;
  }

  get drained(): boolean {
    return this.surroundings.drained;
  }

  /** A multi-chassis LAG has lost its tracked uplinks, or still waits to restore after their return. */
  get isolated(): boolean {
    return this.lags.reports.some(({ isolated }) => isolated === true);
  }

  /** What is published on it goes out with the next step. */
  get board(): Board | undefined {
    return this.portal?.features.board;
  }

  /** The members of static LAGs that must have no carrier. The set keeps its identity while it is unchanged. */
  get darkMembers(): ReadonlySet<string> {
    return this.lags.darkMembers;
  }

  /** Rises whenever a new snapshot must be stored. */
  get revision(): number {
    return (
      this.ownRevision +
      this.protection.revision +
      this.lags.revision +
      this.discovery.revision +
      (this.portal?.revision ?? 0)
    );
  }

  /** A link that is being taken out of service still carries frames. It stops within three seconds. */
  get withdrawing(): boolean {
    return [...this.lags.runners.values()].some(({ lag }) => lag.isWithdrawing);
  }

  step(events: readonly Event[], now: number): Effect[] {
    const rest = this.started ? events : this.start(events, now);
    this.reviewWitnesses(now);
    for (const event of rest) this.handle(event, now);
    // Timers come last, so that frames which queued up during a stall still count.
    this.lags.runTimers(now);
    if (this.portal !== null && this.portal.protocol.deadline() <= now)
      this.tellPortal({ kind: "tick" }, now);
    this.fdb.handle({ kind: "tick" }, now);
    return this.finish(now);
  }

  reconfigure(config: Config, now: number): Effect[] {
    const oldMac = this.mac;
    const settings = this.portalSettings(config);
    const samePortal = settings !== undefined && this.portal?.canTake(settings) === true;
    if (!samePortal) this.stopPortal(now);
    // The same numbers now name other VLANs.
    if (config.system.tag !== this.config.system.tag) this.fdb.clear(() => true);
    this.config = config;
    Object.assign(this.surroundings, this.identityIn(config));
    this.lags.configure(config, now);
    this.ports.configure(config);
    if (samePortal) this.portal?.reconfigure(settings, now);
    else this.startPortal(now, null);
    if (this.mac === oldMac) this.discovery.reconfigure(discoverySettings(config), now);
    else this.replaceDiscovery(now);
    if (!this.started) return [];
    this.readLinks(now);
    return this.finish(now);
  }

  deadline(): number {
    const portal = this.portal?.deadline() ?? Infinity;
    return Math.min(
      this.retryAt,
      this.lags.deadline(),
      portal,
      this.fdb.deadline(),
      this.protection.deadline(),
      this.discovery.deadline(),
      this.outbox.deadline(),
    );
  }

  snapshot(): Snapshot {
    return {
      version: SNAPSHOT_VERSION,
      drained: this.surroundings.drained,
      lags: this.lags.snapshot(),
      portal: this.portal?.snapshot() ?? null,
      discovery: this.discovery.snapshot(),
      loops: this.protection.snapshot(),
    };
  }

  showLags(now: number): LagsView {
    return Object.fromEntries(
      [...this.lags.runners].map(([name, runner]) => [
        name,
        lagView(runner, this.protection.whyBlocked(name), now),
      ]),
    );
  }

  showPortal(now: number): SystemPortalView {
    const view = this.portal?.protocol.view(now);
    view?.warnings.push(...(this.portal?.linkWatch.warnings() ?? []));
    if (this.ports.warning !== null) view?.warnings.push(this.ports.warning);
    return {
      protocol: this.config.portal?.protocol ?? null,
      "system-mac": this.mac,
      drained: this.surroundings.drained,
      "misplaced-frames": Object.fromEntries(this.misplaced),
      ...(view ?? STAND_ALONE),
      ...this.portal?.features.view(),
      ...(this.portal && { envelope: this.portal.envelopes.view() }),
    };
  }

  showFdb(): FdbEntry[] {
    return this.fdb.entries().sort((a, b) => a.vlan - b.vlan || (a.mac < b.mac ? -1 : 1));
  }

  showLldp(now: number): LldpView {
    return this.discovery.view(now);
  }

  private get mac(): Mac {
    return this.surroundings.system.mac;
  }

  private identityIn({ system, portal }: Config): Pick<Surroundings, "system" | "portal" | "number"> {
    return {
      system: { priority: system.priority, mac: system.mac ?? this.options.mac },
      portal: portal ?? null,
      number: portal?.protocol === "drcp" ? (portal.number ?? null) : null,
    };
  }

  /** Takes in the link events first, so that nothing restored sees a link as absent. Returns the others. */
  private start(events: readonly Event[], now: number): Event[] {
    this.started = true;
    for (const event of events) if (event.kind === "link") this.handle(event, now);
    this.readLinks(now);
    this.settle(now);
    this.publish(now);
    return events.filter((event) => event.kind !== "link");
  }

  private readLinks(now: number): void {
    this.lags.readLinks(now);
    this.portal?.readSettings(this.config);
    this.fdb.configure(this.config.fdb, ownAddresses(this.config, this.links));
    this.portsStale = true;
  }

  private handle(event: Event, now: number): void {
    switch (event.kind) {
      case "tick":
        return;
      case "link":
        this.setLink(event.interface, event.status, now);
        return this.discovery.handle(event, now);
      case "frame":
        return this.receive(event, now);
      case "keepalive":
      case "liveness":
        return this.tellPortal(event, now);
      case "path-mtus":
        return this.portal?.linkWatch.setNarrowPaths(event.paths);
      case "taps":
        return this.protection.hear(event.taps, now);
      case "drain":
        return this.drain(event.on, now);
      case "fenced":
        this.tellPortal(event, now);
        return this.lags.fence(now);
      case "handover":
        return this.portal?.envelopes.withdraw();
      case "leave":
        return this.leave(now);
      case "clear-fdb":
        this.portal?.features.clearElsewhere(event, now);
        return this.fdb.handle(event, now);
      default:
        return this.fdb.handle(event, now);
    }
  }

  private setLink(name: string, status: LinkStatus | null, now: number): void {
    const resized = status?.mtu !== this.links.get(name)?.mtu;
    if (status === null) this.links.delete(name);
    else this.links.set(name, status);
    this.lags.readLink(name, now);
    this.ports.readLink(name);
    if (resized) this.portal?.readSettings(this.config);
    this.portsStale = true;
    if (Object.hasOwn(this.config["host-interfaces"], name)) {
      this.fdb.configure(this.config.fdb, ownAddresses(this.config, this.links));
    }
  }

  private receive(event: Extract<Event, { kind: "frame" }>, now: number): void {
    const decoded = decodeEthernet(event.frame);
    if (!decoded.ok) return;
    const { etherType, vlan, payload } = decoded.value;
    if (etherType === EtherType.lldp) this.discovery.handle(event, now);
    if (etherType === EtherType.slow && !vlan) this.receiveSlow(event.interface, payload, now);
    const kind = peerKindOf(decoded.value);
    if (kind === "channel") return this.receiveOnChannel(event.interface, decoded.value, now);
    if (kind === "trial-echo") return this.portal?.envelopes.hearEcho(decoded.value, now);
    if (etherType !== EtherType.drcp && etherType !== EtherType.mslacp) return;
    // An earlier frame of this step may have opened the member that this one came in on.
    if (!this.lags.settled) this.settle(now);
    const link = this.portal?.peerLinkOf(event.interface);
    if (link !== undefined && this.portal?.speaks(etherType)) {
      return this.tellPortal({ ...event, interface: link }, now);
    }
    // MSLACP has a counter of its own for these.
    if (etherType === EtherType.mslacp && this.portal?.speaks(etherType)) this.tellPortal(event, now);
    const protocol = etherType === EtherType.drcp ? "DRCP" : "MSLACP";
    const why = link === undefined ? "this is not a working peer link" : "the portal runs the other protocol";
    this.misplaced.set(event.interface, (this.misplaced.get(event.interface) ?? 0) + 1);
    this.outbox.complain(event.interface, `ignored a frame of ${protocol}: ${why}`, now);
  }

  private receiveSlow(name: string, payload: Buffer, now: number): void {
    if (!isWitnessPdu(payload)) return this.lags.receive(name, payload, now);
    if (!this.witnesses.admits(name, now)) return;
    // What it says of the links, or is compared with, must follow from the earlier events of this step.
    this.settle(now);
    const news = this.witnesses.receive(name, payload, now);
    if (news !== null) this.tellPortal(news, now);
  }

  private reviewWitnesses(now: number): void {
    const revision = this.lags.revision + this.discovery.revision;
    if (revision === this.witnessesAsOf) return;
    this.witnessesAsOf = revision;
    this.lags.readNeighbours((name) => this.discovery.hearsWitness(name));
    const news = this.witnesses.review(this.surroundings);
    if (news !== null) this.tellPortal(news, now);
  }

  private receiveOnChannel(name: string, frame: EthernetFrame, now: number): void {
    // An earlier frame of this step may have made its sender a peer.
    if (this.portalUnflushed) this.settle(now);
    if (this.portal?.peerLinkOf(name) !== undefined) this.portal.features.receive(frame, now);
  }

  private drain(on: boolean, now: number): void {
    if (on === this.surroundings.drained) return;
    this.surroundings.drained = on;
    this.ownRevision++;
    this.lags.markAll();
    const message = on ? "drained: withdrawing the multi-chassis links" : "undrained";
    this.outbox.report({ level: "info", subject: "portal", message }, now);
  }

  /** The goodbye goes first, while a peer link that is a LAG can still carry it. */
  private leave(now: number): void {
    this.tellPortal({ kind: "leave" }, now);
    this.settle(now);
    this.flushPortal(now);
    this.surroundings.leaving = true;
    this.lags.dismissAll(now);
    this.discovery.handle({ kind: "leave" }, now);
  }

  /** The protocol takes one event to a step, and must know of the links before it. */
  private tellPortal(event: PortalEvent, now: number): void {
    const { portal } = this;
    if (portal === null) return;
    if (this.portalUnflushed || !this.lags.settled || portal.isBehind(this.surroundings.drained))
      this.settle(now);
    if (this.portalUnflushed) this.flushPortal(now);
    portal.handle(event, now);
    this.portalUnflushed = true;
  }

  private flushPortal(now: number): void {
    for (const { to, message } of this.outbox.takeMail()) this.portal?.features.channel.send(to, message);
    for (const effect of this.portal?.flush(now) ?? []) {
      const system = effect.kind === "keepalive" ? relayedSystem(effect.to) : null;
      if (effect.kind !== "keepalive" || system === null) this.outbox.add([effect]);
      else if (!isPing(effect.payload)) this.witnesses.send(this.mac, system, effect.payload, now);
    }
    for (const notice of this.portal?.features.consistency.takeNotices() ?? [])
      this.outbox.report(notice, now);
    this.portalUnflushed = false;
  }

  /** LAGs report, the portal directs and LAGs obey, until neither has anything new for the other. */
  private settle(now: number): void {
    const { lags, portal } = this;
    const { drained } = this.surroundings;
    this.retryAt = Infinity;
    for (let round = 0; round < MOST_ROUNDS; round++) {
      lags.assess(now);
      const decisions = portal?.update(drained, now) ?? NO_DECISIONS;
      this.portsStale ||= decisions !== this.decisions;
      if (decisions.peers !== this.decisions.peers)
        this.setPeers(decisions.peers.map(({ system }) => system));
      this.decisions = decisions;
      lags.obey(decisions, portal?.features.consistency.rulings, now);
      if (lags.settled && !portal?.isBehind(drained)) return;
    }
    this.retryAt = now + RETRY_TIME;
  }

  private setPeers(peers: readonly Mac[]): void {
    this.lags.markHearing([...this.surroundings.peers, ...peers]);
    this.surroundings.peers = peers;
  }

  private publish(now: number): void {
    const ran = this.lags.publish(now);
    if (ran) this.discovery.setAggregation(this.lags.memberships(), now);
    if (!ran && !this.portsStale) return;
    this.portsStale = false;
    const { warning: warned, state: before } = this.ports;
    this.ports.derive(this.mac, this.config, this.lags.ports, this.decisions, this.protection.guarding);
    const message = this.ports.warning;
    if (message !== null && message !== warned)
      this.outbox.report({ level: "warn", subject: "portal", message }, now);
    this.fdb.setForwarding(this.ports.state);
    if (gatewaysMoved(before, this.ports.state)) this.fdb.clear(() => true);
  }

  private finish(now: number): Effect[] {
    this.settle(now);
    if (this.protection.update(this.config, this.mac, this.portal?.features.board, now))
      this.portsStale = true;
    this.publish(now);
    this.lags.transmit(now);
    this.flushPortal(now);
    this.outbox.add(this.protection.flush(this.forwarding, now));
    this.outbox.add(this.discovery.flush(now));
    this.outbox.add(this.fdb.flush(now));
    return this.outbox.take(now);
  }

  private portalSettings(config: Config): PortalSettings<PortalConfig> | undefined {
    const { system } = this.identityIn(config);
    return (
      config.portal && {
        config: config.portal,
        system,
        grace: config.system.grace,
        random: this.options.random,
      }
    );
  }

  private startPortal(now: number, saved: Snapshot["portal"]): void {
    const settings = this.portalSettings(this.config);
    if (settings === undefined) return;
    this.portal = new PortalHost(
      settings,
      this.options.hostname,
      this.lags,
      this.links,
      this.fdb,
      now,
      saved,
    );
    this.portal.features.onLagMessage = (system, type, input) =>
      type === "errand"
        ? this.witnesses.receiveOnChannel(input)
        : this.lags.receiveFlush(system, type, input);
    this.witnesses.forget();
    this.witnessesAsOf = -1;
  }

  private stopPortal(now: number): void {
    if (this.portal === null) return;
    if (this.started) {
      this.tellPortal({ kind: "leave" }, now);
      this.settle(now);
      this.flushPortal(now);
    }
    this.portal.features.close(now);
    this.ownRevision += this.portal.revision + 1;
    this.portal = null;
  }

  private newDiscovery(now: number, snapshot?: unknown): Discovery {
    return new Discovery({
      settings: discoverySettings(this.config),
      mac: this.mac,
      hostname: this.options.hostname,
      now,
      snapshot,
    });
  }

  /** A new system MAC is a new chassis ID, so neighbours must forget the old one. */
  private replaceDiscovery(now: number): void {
    this.discovery.handle({ kind: "leave" }, now);
    this.outbox.add(this.discovery.flush(now));
    this.ownRevision += this.discovery.revision + 1;
    this.discovery = this.newDiscovery(now);
    for (const [name, status] of this.links)
      this.discovery.handle({ kind: "link", interface: name, status }, now);
  }
}
