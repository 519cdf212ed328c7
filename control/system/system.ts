/** One system's whole control plane. Events and the time go in; effects and the forwarding state come out. */
import type { Effect, Event, LinkStatus, ProbeTarget } from "../base/model/events.js";
import type { FdbBatch, FdbEntry } from "../base/model/fdb.js";
import type { ForwardingState } from "../base/model/forwarding.js";
import { decodeEthernet, EtherType } from "../base/wire/ethernet.js";
import type { Mac } from "../base/wire/mac.js";
import { discoverySettings } from "../config/lldp.js";
import type { Config, PortalConfig } from "../config/schema.js";
import type { Board } from "../portal/channel/documents.js";
import { FABRIC } from "../portal/evpn/config.js";
import { isWitnessPdu } from "../portal/liveness/witness-codec.js";
import type { PortalDecisions, PortalSettings } from "../portal/protocol.js";
import { Discovery } from "../protocols/lldp/discovery.js";
import type { LldpView } from "../protocols/lldp/view.js";
import { Fdb } from "../switching/fdb.js";
import type { Surroundings } from "./lags/lag.js";
import { LagSet } from "./lags/set.js";
import { Outbox } from "./outbox.js";
import { PortalDriver } from "./portal-driver.js";
import { gatewaysMoved, ownAddresses, Ports } from "./ports.js";
import { Protection } from "./protection.js";
import { parseSnapshot, type Snapshot, SNAPSHOT_VERSION } from "./snapshot.js";
import { type LagsView, lagView, type SystemPortalView } from "./views.js";

export interface SystemOptions {
  config: Config;
  /** Used unless the configuration has `system.mac`. */
  mac: Mac;
  hostname: string;
  random: () => number;
  now: number;
  restored?: { snapshot: unknown; fdb: readonly FdbBatch[] };
}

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
  private readonly portal: PortalDriver;
  /** What the forwarding state was last derived from. */
  private decisions: PortalDecisions | undefined;
  /** Nothing runs before the first step, because no link is known until then. */
  private started = false;
  private portsStale = true;
  /** Changes of the system's own, and the last revision of an LLDP that was replaced. */
  private ownRevision = 0;

  constructor({ config, now, restored, ...options }: SystemOptions) {
    const saved = restored && parseSnapshot(restored.snapshot);
    this.config = config;
    this.options = options;
    this.surroundings = {
      ...this.identityIn(config),
      peers: [],
      drained: saved?.drained ?? false,
      leaving: false,
    };
    this.fdb = new Fdb(config.fdb, now, restored?.fdb);
    if (saved && saved.tag !== config.system.tag) this.fdb.clear(() => true);
    this.discovery = this.newDiscovery(now, saved?.discovery);
    const guarded = { config, system: this.mac, random: options.random };
    this.protection = new Protection(guarded, this.outbox, this.fdb, now, saved?.loops);
    this.ports = new Ports(this.mac, this.links);
    this.lags = new LagSet(this.surroundings, this.links, this.outbox);
    const { surroundings, lags, links, fdb, outbox } = this;
    this.portal = new PortalDriver(
      { surroundings, lags, links, fdb, outbox, hostname: options.hostname },
      now,
    );
    this.lags.restore(saved?.lags ?? [], config, now);
    this.lags.configure(config, now);
    this.ports.configure(config);
    this.portal.configure(this.portalSettings(config), now, saved?.portal);
  }

  /** It has no ports until the first step. */
  get forwarding(): ForwardingState {
    return this.ports.state;
  }

  get probes(): readonly ProbeTarget[] {
    return this.portal.decisions.probes;
  }

  get drained(): boolean {
    return this.surroundings.drained;
  }

  /** A multi-chassis LAG has lost its tracked uplinks, or still waits to restore after their return. The fabric has its own way round. */
  get isolated(): boolean {
    return this.lags.reports.some(({ name, isolated }) => isolated === true && name !== FABRIC.lag);
  }

  /** What is published on it goes out with the next step. */
  get board(): Board | undefined {
    return this.portal.host?.features.board;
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
      this.portal.revision
    );
  }

  /** A link that is being taken out of service still carries frames. It stops within three seconds. */
  get withdrawing(): boolean {
    return [...this.lags.runners.values()].some(({ lag }) => lag.isWithdrawing);
  }

  step(events: readonly Event[], now: number): Effect[] {
    const rest = this.started ? events : this.start(events, now);
    this.portal.reviewWitnesses(this.discovery, now);
    for (const event of rest) this.handle(event, now);
    // Timers come last, so that frames which queued up during a stall still count.
    this.lags.runTimers(now);
    this.portal.runTimers(now);
    this.fdb.handle({ kind: "tick" }, now);
    return this.finish(now);
  }

  reconfigure(config: Config, now: number): Effect[] {
    const oldMac = this.mac;
    const settings = this.portalSettings(config);
    this.portal.stopUnlessItTakes(settings, this.started, now);
    // The same numbers now name other VLANs.
    if (config.system.tag !== this.config.system.tag) this.fdb.clear(() => true);
    this.config = config;
    Object.assign(this.surroundings, this.identityIn(config));
    this.lags.configure(config, now);
    this.ports.configure(config);
    this.portal.configure(settings, now);
    if (this.mac === oldMac) this.discovery.reconfigure(discoverySettings(config), now);
    else this.replaceDiscovery(now);
    if (!this.started) return [];
    this.readLinks(now);
    return this.finish(now);
  }

  deadline(): number {
    return Math.min(
      this.lags.deadline(),
      this.portal.deadline(),
      this.fdb.deadline(),
      this.protection.deadline(),
      this.discovery.deadline(),
      this.outbox.deadline(),
    );
  }

  snapshot(): Snapshot {
    return {
      version: SNAPSHOT_VERSION,
      tag: this.config.system.tag,
      drained: this.surroundings.drained,
      lags: this.lags.snapshot(),
      portal: this.portal.host?.snapshot() ?? null,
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
    return this.portal.view(this.ports.warning, now);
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
    this.portal.settle(now);
    this.publish(now);
    return events.filter((event) => event.kind !== "link");
  }

  private readLinks(now: number): void {
    this.lags.readLinks(now);
    this.portal.host?.readSettings(this.config);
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
        return this.portal.tell(event, now);
      case "path-mtus":
        return this.portal.host?.linkWatch.setNarrowPaths(event.paths);
      case "taps":
        return this.protection.hear(event.taps, now);
      case "drain":
        return this.drain(event.on, now);
      case "fenced":
        this.portal.tell(event, now);
        return this.lags.fence(now);
      case "handover":
        return this.portal.host?.envelopes.withdraw();
      case "leave":
        return this.leave(now);
      case "clear-fdb":
        this.portal.host?.features.clearElsewhere(event, now);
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
    if (resized) this.portal.host?.readSettings(this.config);
    this.portsStale = true;
    if (Object.hasOwn(this.config["host-interfaces"], name)) {
      this.fdb.configure(this.config.fdb, ownAddresses(this.config, this.links));
    }
  }

  private receive(event: Extract<Event, { kind: "frame" }>, now: number): void {
    if (this.lags.receiveRepeat(event.interface, event.frame, now)) return;
    const decoded = decodeEthernet(event.frame);
    if (!decoded.ok) return;
    const { etherType, vlan, payload } = decoded.value;
    if (etherType === EtherType.lldp) this.discovery.handle(event, now);
    if (etherType === EtherType.slow && !vlan) {
      if (isWitnessPdu(payload)) this.portal.receiveWitnessPdu(event.interface, payload, now);
      else this.lags.receive(event.interface, event.frame, payload, now);
    }
    this.portal.receive(event, decoded.value, now);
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
    this.portal.sayGoodbye(now);
    this.surroundings.leaving = true;
    this.lags.dismissAll(now);
    this.discovery.handle({ kind: "leave" }, now);
  }

  private publish(now: number): void {
    const ran = this.lags.publish(now);
    if (ran) this.discovery.setAggregation(this.lags.memberships(), now);
    if (!ran && !this.portsStale && this.decisions === this.portal.decisions) return;
    this.portsStale = false;
    this.decisions = this.portal.decisions;
    const { warning: warned, state: before } = this.ports;
    this.ports.derive(this.mac, this.config, this.lags.ports, this.decisions, this.protection.guarding);
    const message = this.ports.warning;
    if (message !== null && message !== warned)
      this.outbox.report({ level: "warn", subject: "portal", message }, now);
    this.fdb.setForwarding(this.ports.state);
    if (gatewaysMoved(before, this.ports.state)) this.fdb.clear(() => true);
  }

  private finish(now: number): Effect[] {
    this.portal.settle(now);
    if (this.protection.update(this.config, this.mac, this.portal.host?.features.board, now))
      this.portsStale = true;
    this.publish(now);
    this.lags.transmit(now);
    this.portal.flush(now);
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
