/** Runs the configured portal protocol and the features that any portal has, and maps its peer links to interfaces. */
import type { Effect, LinkStatus } from "../base/model/events.js";
import { keep } from "../base/model/keep.js";
import { EtherType } from "../base/wire/ethernet.js";
import type { Config, LagConfig, PortalConfig } from "../config/schema.js";
import { PortalFeatures } from "../portal/features.js";
import type { LocalState, PortalDecisions, PortalEvent, PortalSettings } from "../portal/protocol.js";
import { Drcp } from "../protocols/drcp/drcp.js";
import { Mslacp } from "../protocols/mslacp/mslacp.js";
import type { Fdb } from "../switching/fdb.js";
import { smallestMtu } from "./lags/report.js";
import type { LagSet } from "./lags/set.js";
import type { Snapshot } from "./snapshot.js";

/** A change in any of these makes another system of this one, which must join afresh. */
export function portalIdentity({ config, system }: PortalSettings<PortalConfig>): string {
  return [config.protocol, system.mac, config.mac, config.number].join("/");
}

export class PortalHost {
  readonly identity: string;
  readonly protocol: Drcp | Mslacp;
  readonly features: PortalFeatures;
  private config: PortalConfig;
  private local: LocalState<LagConfig> | null = null;
  private largestPort: LocalState["largestPort"];

  constructor(
    settings: PortalSettings<PortalConfig>,
    private readonly lags: LagSet,
    private readonly links: ReadonlyMap<string, LinkStatus>,
    fdb: Fdb,
    now: number,
    saved: Snapshot["portal"],
  ) {
    this.config = settings.config;
    this.identity = portalIdentity(settings);
    const state = saved?.identity === this.identity ? saved.state : undefined;
    this.protocol =
      settings.config.protocol === "drcp"
        ? new Drcp(settings, now, state)
        : new Mslacp(settings, fdb, now, state);
    const protocolFdb = this.protocol instanceof Mslacp ? this.protocol.sharedFdb : undefined;
    this.features = new PortalFeatures(settings, fdb, now, protocolFdb);
  }

  reconfigure(settings: PortalSettings<PortalConfig>, now: number): void {
    this.config = settings.config;
    this.protocol.reconfigure(settings, now);
    this.features.channel.settings = settings;
  }

  /** Call it when the configuration or an MTU has changed. */
  readMtus({ ports, "host-interfaces": hosts }: Config): void {
    const localLags = [...this.lags.runners.values()].flatMap(({ lag }) => (lag.id === null ? lag.name : []));
    const carried = this.config["carry-network"]
      ? [...Object.keys({ ...ports, ...hosts }), ...localLags]
      : [];
    const [largest] = carried
      .filter((name) => !this.config["peer-links"].includes(name))
      .map((name) => ({ name, mtu: this.portState(name).mtu ?? 0 }))
      .sort((a, b) => b.mtu - a.mtu);
    this.largestPort = keep(this.largestPort, largest?.mtu ? largest : undefined);
  }

  speaks(etherType: number): boolean {
    return etherType === EtherType[this.config.protocol];
  }

  /** The peer link that takes frames from the interface. */
  peerLinkOf(name: string): string | undefined {
    const port = this.lags.collectorOf(name) ?? name;
    return this.config["peer-links"].includes(port) ? port : undefined;
  }

  handle(event: PortalEvent, now: number): void {
    this.protocol.handle(event, now);
  }

  /** Whether the protocol has yet to hear of a change in this system. */
  isBehind(drained: boolean): boolean {
    return this.localState(drained) !== this.local;
  }

  update(drained: boolean, now: number): PortalDecisions {
    this.local = this.localState(drained);
    const decisions = this.protocol.update(this.local, now);
    this.features.setPeers(decisions);
    this.features.update(decisions, this.local.lags, this.config["carry-network"], now);
    return decisions;
  }

  deadline(): number {
    return Math.min(this.protocol.deadline(), this.features.deadline);
  }

  flush(now: number): Effect[] {
    return [...this.protocol.flush(now), ...this.features.flush(now)].flatMap((effect): Effect[] => {
      const runner = effect.kind === "send" ? this.lags.runners.get(effect.interface) : undefined;
      if (effect.kind !== "send" || runner === undefined) return [effect];
      const member = runner.controlMember();
      return member === undefined ? [] : [{ ...effect, interface: member.name }];
    });
  }

  private localState(drained: boolean): LocalState<LagConfig> {
    const old = this.local;
    const lags = this.lags.reports;
    const peerLinks = keep(
      old?.peerLinks,
      this.config["peer-links"].map((name) => this.portState(name)),
    );
    const { largestPort } = this;
    const samePorts = old?.lags === lags && old.peerLinks === peerLinks && old.largestPort === largestPort;
    return samePorts && old.drained === drained ? old : { lags, peerLinks, largestPort, drained };
  }

  private portState(name: string): LocalState["peerLinks"][number] {
    const lag = this.lags.runners.get(name)?.lag;
    if (lag !== undefined) return { name, up: lag.isUp, mtu: smallestMtu(lag) };
    const status = this.links.get(name);
    return { name, up: status?.up ?? false, mtu: status?.mtu ?? null };
  }
}
