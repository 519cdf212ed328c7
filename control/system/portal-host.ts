/** Runs the configured portal protocol and the features that any portal has, and maps its peer links to interfaces. */
import type { Effect, LinkStatus } from "../base/model/events.js";
import { keep } from "../base/model/keep.js";
import { EtherType } from "../base/wire/ethernet.js";
import type { Config, LagConfig, PortalConfig } from "../config/schema.js";
import { Envelopes } from "../portal/envelope/envelopes.js";
import { PortalFeatures } from "../portal/features.js";
import { PeerLinkWatch } from "../portal/liveness/peer-link-watch.js";
import { neededPeerLinkMtu } from "../portal/mtu.js";
import type { LocalState, PortalDecisions, PortalEvent, PortalSettings } from "../portal/protocol.js";
import { Drcp } from "../protocols/drcp/drcp.js";
import { distributes } from "../protocols/lacp/port.js";
import { Mslacp } from "../protocols/mslacp/mslacp.js";
import type { Fdb } from "../switching/fdb.js";
import type { Lag } from "./lags/lag.js";
import { smallestMtu } from "./lags/report.js";
import type { LagSet } from "./lags/set.js";
import { PartnerSurvey, profileOf } from "./profile.js";
import type { Snapshot } from "./snapshot.js";

/** Names the settings under which a snapshot is valid. */
function identityOf({ config, system }: PortalSettings<PortalConfig>): string {
  return [config.protocol, system.mac, config.mac, config.number].join("/");
}

export class PortalHost {
  readonly protocol: Drcp | Mslacp;
  readonly features: PortalFeatures;
  readonly envelopes: Envelopes;
  readonly linkWatch = new PeerLinkWatch();
  private readonly survey = new PartnerSurvey();
  /** Set while the others have yet to be told of a change in the configuration or an MTU. */
  private untold: Config | null = null;
  private local: LocalState<LagConfig> | null = null;
  private largestPort: LocalState["largestPort"];

  constructor(
    private settings: PortalSettings<PortalConfig>,
    private readonly hostname: string,
    private readonly lags: LagSet,
    private readonly links: ReadonlyMap<string, LinkStatus>,
    fdb: Fdb,
    now: number,
    saved: Snapshot["portal"],
  ) {
    const { state, consistency } = saved?.identity === identityOf(settings) ? saved : {};
    this.protocol =
      settings.config.protocol === "drcp"
        ? new Drcp(settings, now, state)
        : new Mslacp(settings, fdb, now, state);
    const protocolFdb = this.protocol instanceof Mslacp ? this.protocol.sharedFdb : undefined;
    this.features = new PortalFeatures(settings, fdb, now, protocolFdb, consistency);
    this.envelopes = new Envelopes(this.features.board, (link) => this.outletsOf(link));
  }

  get revision(): number {
    return this.protocol.revision + this.features.consistency.revision;
  }

  snapshot(): Snapshot["portal"] {
    const consistency = this.features.consistency.snapshot();
    return { identity: identityOf(this.settings), state: this.protocol.snapshot(), consistency };
  }

  /** Otherwise the settings make another system of this one, which must join afresh. MSLACP's master sets its ID. */
  canTake(settings: PortalSettings<PortalConfig>): boolean {
    const { mac } = this.protocol instanceof Mslacp ? this.config : settings.config;
    return identityOf({ ...settings, config: { ...settings.config, mac } }) === identityOf(this.settings);
  }

  reconfigure(settings: PortalSettings<PortalConfig>, now: number): void {
    this.settings = settings;
    this.protocol.reconfigure(settings, now);
    this.features.reconfigure(settings);
  }

  /** Call it when the configuration or an MTU has changed. */
  readSettings(config: Config): void {
    const { ports, "host-interfaces": hosts } = config;
    this.untold = config;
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
    this.describeSystem(now);
    this.linkWatch.advance(now);
    const before = this.local;
    this.local = this.localState(drained);
    if (this.local !== before) this.linkWatch.setNeededMtu(neededPeerLinkMtu(this.local));
    const decisions = this.linkWatch.review(
      this.config["peer-links"],
      this.protocol.update(this.local, now),
      now,
    );
    return this.envelopes.update(this.features.update(decisions, this.local.lags, now), this.local, now);
  }

  deadline(): number {
    return Math.min(
      this.protocol.deadline(),
      this.features.deadline,
      this.linkWatch.deadline(),
      this.envelopes.deadline,
    );
  }

  flush(now: number): Effect[] {
    const effects = [...this.protocol.flush(now), ...this.features.flush(now), ...this.linkWatch.flush()];
    effects.push(...this.envelopes.flush(this.settings, now));
    return effects.flatMap((effect): Effect[] => {
      const runner = effect.kind === "send" ? this.lags.runners.get(effect.interface) : undefined;
      if (effect.kind !== "send" || runner === undefined) return [effect];
      const member = runner.controlMember();
      return member === undefined ? [] : [{ ...effect, interface: member.name }];
    });
  }

  private get config(): PortalConfig {
    return this.settings.config;
  }

  /** The interfaces by which a peer link sends now. */
  private outletsOf(link: string): string[] {
    const members = this.lags.runners.get(link)?.lag.members;
    return members?.flatMap(({ name, port }) => (distributes(port) ? name : [])) ?? [link];
  }

  private describeSystem(now: number): void {
    const { consistency } = this.features;
    const lags = (): Lag[] =>
      [...this.lags.runners.values()]
        .map(({ lag }) => lag)
        .filter(({ name }) => !this.config["peer-links"].includes(name));
    if (this.untold !== null)
      consistency.setProfile(profileOf(this.untold, this.config, lags(), this.hostname));
    this.untold = null;
    if (this.survey.isDue(now)) consistency.setPartnerings(this.survey.take(lags(), now));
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
    const macAgreed = this.features.consistency.isAgreed("portal.mac");
    const unchanged = samePorts && old.drained === drained && old.macAgreed === macAgreed;
    return unchanged ? old : { lags, peerLinks, largestPort, drained, macAgreed };
  }

  private portState(name: string): LocalState["peerLinks"][number] {
    const lag = this.lags.runners.get(name)?.lag;
    const usable = !this.linkWatch.isResting(name);
    if (lag !== undefined) return { name, up: usable && lag.isUp, mtu: smallestMtu(lag) };
    const status = this.links.get(name);
    return { name, up: usable && status?.up === true, mtu: status?.mtu ?? null };
  }
}
