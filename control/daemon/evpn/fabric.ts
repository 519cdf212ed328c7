/** One system's place in an EVPN fabric: its devices, its addresses, and whether it draws and sends traffic. */
import type { Effect, Event, LinkStatus } from "../../base/model/events.js";
import type { ForwardingState } from "../../base/model/forwarding.js";
import { TAG_TYPES } from "../../base/wire/ethernet.js";
import { ZERO_MAC } from "../../base/wire/mac.js";
import { peerLinkInterfaces } from "../../config/interfaces.js";
import type { Config } from "../../config/schema.js";
import type { FabricDevices } from "../../kernel/dataplane/fabric-devices.js";
import { messageOf } from "../../kernel/linux/errors.js";
import { type EvpnConfig, FABRIC, mappingsOf } from "../../portal/evpn/config.js";
import {
  type FabricView,
  fabricView,
  type Facts,
  whyCutOff,
  whyWithdrawn,
} from "../../portal/evpn/standing.js";
import type { System } from "../../system/system.js";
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
  private rival: string | null = null;
  private state: ForwardingState | null = null;
  private port = { collecting: false, open: false };
  /** What the system was last told of the underlay. */
  private reachable: boolean | null = null;
  private refreshedAt = monotonicNow();
  private logged: readonly string[] = [];
  private lastError = "";
  private readonly rounds = setInterval(() => this.makeRound(), ROUND_INTERVAL);

  /** If the last daemon was `sending`, it goes on with that until it has read the bridges. */
  constructor(
    private config: FabricConfig,
    private readonly hooks: FabricHooks,
    sending: boolean,
  ) {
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
  configure(config: FabricConfig): Promise<void> {
    this.config = config;
    this.interfaces = interfacesIn(config);
    return this.devices.configure(config.evpn, TAG_TYPES[this.hooks.system.forwarding.tag ?? "c-tag"]);
  }

  afterStep(effects: readonly Effect[]): void {
    for (const effect of effects) if (effect.kind === "fdb") this.sync.noteFdb(effect.changes);
    if (this.hooks.system.forwarding !== this.state) this.follow(this.hooks.system.forwarding);
    this.judge();
  }

  view(): FabricView {
    const lag = this.hooks.system.showLags(monotonicNow())[FABRIC.lag];
    const member = lag?.members[FABRIC.member];
    const isUnmade = member === undefined || (this.devices.present === null && !member.collecting);
    return fabricView(this.facts(), {
      table: this.sync.table,
      vlanProblems: this.devices.present?.problems ?? new Map(),
      frr: frrDaemons(),
      advertised: this.devices.advertised,
      blocked: isUnmade ? "its devices are being made" : member.reason,
      othersSend: lag?.remotes.some((remote) => remote["active-links"].length > 0) ?? false,
      interfaces: this.interfaces,
    });
  }

  /** Leaves the devices forwarding. */
  close(): void {
    clearInterval(this.rounds);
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
      rival: this.rival,
      drained: hooks.system.drained && config.portal !== undefined,
      collecting: this.port.collecting,
      reach: this.underlay.reach,
    };
  }

  private judge(): void {
    const facts = this.facts();
    this.devices.advertise(whyWithdrawn(facts) === null);
    const up = whyCutOff(facts) === null;
    if (up === this.reachable) return;
    this.reachable = up;
    const status = { up, mac: ZERO_MAC, mtu: facts.config.mtu, speed: null, fullDuplex: true };
    this.hooks.post({ kind: "link", interface: FABRIC.underlay, status });
  }

  /** The FDB takes no address for a port that is closed, so it is offered them all when the port opens. */
  private follow(state: ForwardingState): void {
    const lag = state.ports.find((port) => port.kind === "lag" && port.name === FABRIC.lag);
    const collecting = lag?.kind === "lag" && lag.members.some((member) => member.collecting);
    const open = collecting || (lag?.kind === "lag" && lag.links.choices.length > 0);
    if (open && !this.port.open) this.sync.refresh();
    this.state = state;
    this.port = { collecting, open };
  }

  private onDevices(): void {
    const { present } = this.devices;
    if (present !== null && present !== this.synced) this.sync.setDevices(present.vlans);
    this.synced = present;
    this.hooks.guard(this.config.portal === undefined ? null : (present?.vtepSwitch ?? null));
    this.judge();
  }

  private makeRound(): void {
    const now = monotonicNow();
    this.devices.mend();
    this.sync.retry();
    this.underlay.check();
    if (now >= this.refreshedAt + (this.config.fdb.ageing * 1000) / REFRESHES_PER_AGEING) {
      this.refreshedAt = now;
      this.sync.refresh();
    }
    this.rival = this.findRival(now);
    this.judge();
    this.log(this.view().problems);
  }

  /** Two tunnel addresses would each draw a copy of every flood. That of the system with the lower MAC stays. */
  private findRival(now: number): string | null {
    const { differences = [], "system-mac": own } = this.hooks.system.showPortal(now);
    const rival = differences.find(
      ({ setting, systems }) => setting === "evpn.address" && systems.some(({ mac }) => mac < own),
    );
    return rival === undefined ? null : String(rival.remote);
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
