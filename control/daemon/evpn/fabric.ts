/** One system's place in an EVPN fabric: its devices, its addresses, and whether it draws and sends traffic. */
import type { Effect, Event, LinkStatus } from "../../base/model/events.js";
import type { ForwardingState, LagPort } from "../../base/model/forwarding.js";
import { TAG_TYPES } from "../../base/wire/ethernet.js";
import { ZERO_MAC } from "../../base/wire/mac.js";
import { peerLinkInterfaces } from "../../config/interfaces.js";
import type { Config } from "../../config/schema.js";
import type { FabricDevices } from "../../kernel/dataplane/fabric-devices.js";
import { messageOf } from "../../kernel/linux/errors.js";
import { disputeIn, shortcomingOf } from "../../portal/evpn/agreement.js";
import type { BridgeTable } from "../../portal/evpn/bridge-table.js";
import { type EvpnConfig, FABRIC, mappingsOf } from "../../portal/evpn/config.js";
import {
  type FabricView,
  fabricView,
  type Facts,
  type FrrDaemons,
  whyCutOff,
  whyWithdrawn,
} from "../../portal/evpn/standing.js";
import type { System } from "../../system/system.js";
import type { LagView } from "../../system/views.js";
import { monotonicNow } from "../clock.js";
import type { Journal } from "../journal.js";
import { BridgeSync } from "./bridge-sync.js";
import { Devices } from "./devices.js";
import { frrDaemons } from "./frr.js";
import { Underlay } from "./underlay.js";

const ROUND_INTERVAL = 1000;
const REFRESHES_PER_AGEING = 3;

export interface FabricHooks {
  system: System;
  journal: Journal;
  post(event: Event): void;
  status(name: string): LinkStatus | null;
  /** Has the sentry take this interface down when the lease runs out. */
  guard(ifindex: number | null): void;
}

export type FabricConfig = Config & { evpn: EvpnConfig };

/** Those that carry a VLAN of the fabric. A peer link is meant to have a larger MTU. */
function interfacesIn(config: FabricConfig): string[] {
  const { evpn, ports, lags } = config;
  const peerLinks = peerLinkInterfaces(config);
  const vlans = new Set<number | null>(mappingsOf(evpn).map(({ vlan }) => vlan));
  const crosses = (port: Config["ports"][string]): boolean =>
    [port["native-vlan"], ...port.vlans].some((vlan) => vlans.has(vlan));
  return [
    ...Object.entries(ports).flatMap(([name, port]) => (crosses(port) ? [name] : [])),
    ...Object.values(lags).flatMap((lag) => (crosses(lag) ? lag.members : [])),
  ].filter((name) => !peerLinks.includes(name));
}

export class Fabric {
  private readonly devices = new Devices(() => this.onDevices());
  private readonly sync: BridgeSync;
  private readonly underlay: Underlay;
  private synced: FabricDevices | null = null;
  private interfaces: string[] = [];
  private dispute: string | null = null;
  /** Set while it cannot carry every VLAN, and another system sends. */
  private shortcoming: string | null = null;
  private reviewing: NodeJS.Immediate | undefined;
  private offering: boolean;
  private frr: FrrDaemons = { zebra: false, bgpd: false };
  private state: ForwardingState | null = null;
  private lag: LagPort | undefined;
  private collecting: boolean;
  /** What the system was last told of the underlay. */
  private reachable: boolean | null = null;
  private refreshedAt = monotonicNow();
  private logged: readonly string[] = [];
  private closed = false;
  private lastError = "";
  private readonly rounds = setInterval(() => void this.makeRound(), ROUND_INTERVAL);

  /** If the last daemon was `sending`, it goes on with that until it has read the bridges. */
  constructor(
    private config: FabricConfig,
    private readonly hooks: FabricHooks,
    sending: boolean,
  ) {
    this.offering = this.collecting = sending;
    this.sync = new BridgeSync({
      fdb: hooks.system.fdb,
      post: (event) => hooks.post(event),
      onEndpoints: () => this.underlay.check(),
      onError: (error) => this.complain(error),
    });
    this.underlay = new Underlay(
      {
        config: () => this.config.evpn,
        table: () => (this.sync.loaded ? this.sync.table : null),
        onChange: () => this.judge(),
        onError: (error) => this.complain(error),
      },
      sending ? "reached" : "no-endpoint",
    );
    this.judge();
  }

  /** Resolves when the devices are there, or have failed. */
  async configure(config: FabricConfig): Promise<void> {
    this.config = config;
    this.interfaces = interfacesIn(config);
    this.review();
    await this.devices.configure(config.evpn, TAG_TYPES[this.hooks.system.forwarding.tag ?? "c-tag"]);
    this.frr = await frrDaemons();
  }

  afterStep(effects: readonly Effect[]): void {
    for (const effect of effects) {
      if (effect.kind === "fdb") this.sync.noteFdb(effect.changes);
      // A difference in the systems' settings comes with a notice. The review waits: this may be a failover.
      else if (effect.kind === "notice") this.reviewing ??= setImmediate(() => this.review());
    }
    if (this.hooks.system.forwarding !== this.state) this.follow(this.hooks.system.forwarding);
    this.judge();
  }

  view(table: BridgeTable | null = this.sync.table): FabricView {
    const sends = (this.lag?.localLinks.choices.length ?? 0) > 0;
    return fabricView(this.facts(), {
      table,
      vlanProblems: this.devices.present?.problems ?? new Map(),
      frr: this.frr,
      advertised: this.devices.advertised,
      blocked: sends ? null : this.whyBlocked(),
      othersSend: !sends && (this.lag?.links.choices.length ?? 0) > 0,
      interfaces: this.interfaces,
    });
  }

  /** Leaves the devices forwarding. */
  close(): void {
    this.closed = true;
    clearInterval(this.rounds);
    clearImmediate(this.reviewing);
    this.underlay.close();
    this.devices.close();
    this.sync.close();
  }

  private facts(): Facts {
    const { config, hooks } = this;
    return {
      config: config.evpn,
      status: (name) => hooks.status(name),
      broken: this.devices.failure,
      yielding: this.dispute ?? this.shortcoming,
      drained: hooks.system.drained && config.portal !== undefined,
      collecting: this.collecting,
      reach: this.underlay.reach,
    };
  }

  private judge(): void {
    // The address is first offered only when the other systems' settings are known to fit.
    const mayOffer = this.offering || (whyWithdrawn(this.facts()) === null && this.compare());
    const facts = this.facts();
    this.offering = mayOffer && whyWithdrawn(facts) === null;
    this.devices.advertise(this.offering);
    const up = whyCutOff(facts) === null;
    if (up === this.reachable) return;
    this.reachable = up;
    const status = { up, mac: ZERO_MAC, mtu: facts.config.mtu, speed: null, fullDuplex: true };
    this.hooks.post({ kind: "link", interface: FABRIC.underlay, status });
  }

  private lagView(): LagView | undefined {
    return this.hooks.system.showLags(monotonicNow())[FABRIC.lag];
  }

  private whyBlocked(): string | null {
    const member = this.devices.present === null ? undefined : this.lagView()?.members[FABRIC.member];
    return member === undefined ? "its devices are being made" : member.reason;
  }

  /** Returns whether the settings of every other system are known. */
  private compare(): boolean {
    const { differences = [], channel, "system-mac": own } = this.hooks.system.showPortal(monotonicNow());
    const vlans = this.lag?.vlans;
    const refused = this.devices.present?.problems.keys() ?? [];
    const shortcoming = typeof vlans === "object" ? shortcomingOf(this.config.evpn, vlans, refused) : null;
    const othersSend = (): boolean =>
      this.lagView()?.remotes.some((remote) => remote["active-links"].length > 0) ?? false;
    this.shortcoming = shortcoming !== null && othersSend() ? shortcoming : null;
    this.dispute = disputeIn(differences, own);
    return channel?.peers.every(({ name }) => name !== null) ?? true;
  }

  private review(): void {
    clearImmediate(this.reviewing);
    this.reviewing = undefined;
    this.compare();
    this.judge();
  }

  /** The FDB takes no address for a port that is closed, so it is offered them all when the port opens. */
  private follow(state: ForwardingState): void {
    const isOpen = (): boolean => this.collecting || (this.lag?.links.choices.length ?? 0) > 0;
    const wasOpen = isOpen();
    this.state = state;
    this.lag = state.ports.find((port): port is LagPort => port.kind === "lag" && port.name === FABRIC.lag);
    this.collecting = this.lag?.members.some((member) => member.collecting) ?? false;
    if (isOpen() && !wasOpen) this.sync.refresh();
    // Some VLANs are better than none.
    if (this.lag?.links.choices.length === 0) this.shortcoming = null;
  }

  private onDevices(): void {
    const { present } = this.devices;
    if (present !== null && present !== this.synced) this.sync.setDevices(present.vlans);
    this.synced = present;
    this.hooks.guard(this.config.portal === undefined ? null : (present?.vtepSwitch ?? null));
    this.review();
  }

  private async makeRound(): Promise<void> {
    const now = monotonicNow();
    this.devices.mend();
    this.sync.retry();
    this.underlay.check();
    if (now >= this.refreshedAt + (this.config.fdb.ageing * 1000) / REFRESHES_PER_AGEING) {
      this.refreshedAt = now;
      this.sync.refresh();
    }
    this.review();
    this.frr = await frrDaemons();
    if (!this.closed) this.log(this.view(null).problems);
  }

  private log(problems: readonly string[]): void {
    const { journal } = this.hooks;
    for (const problem of problems) if (!this.logged.includes(problem)) journal.warn("evpn", problem);
    if (problems.length === 0 && this.logged.length > 0) journal.info("evpn", "joined to the fabric");
    this.logged = problems;
  }

  private complain(error: unknown): void {
    const message = `cannot follow the bridges and routes, and will try again: ${messageOf(error)}`;
    if (message !== this.lastError) this.hooks.journal.error("evpn", message);
    this.lastError = message;
  }
}
