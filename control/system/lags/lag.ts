/** One LAG of this system: it runs its members' machines under the operator's rules and the portal's. */
import type { Mac } from "../../base/wire/mac.js";
import type { SystemId } from "../../base/wire/system-id.js";
import type { LagConfig, PortalConfig } from "../../config/schema.js";
import type { Ruling } from "../../portal/consistency/consistency.js";
import { FABRIC } from "../../portal/evpn/config.js";
import type { LagDirective, RemoteLag } from "../../portal/protocol.js";
import { UNSPECIFIED_ALGORITHM } from "../../protocols/conversations/algorithm.js";
import { planFor } from "../../protocols/conversations/plan.js";
import type { Algorithm } from "../../protocols/conversations/types.js";
import { advertise, operationalLinkNumber, partnerAgrees } from "../../protocols/lacp/agreement.js";
import { churnDue, runChurn } from "../../protocols/lacp/churn.js";
import { endWait, isReady, isRefused, type MuxInput, runMux, select } from "../../protocols/lacp/mux.js";
import { has, type PortInfo } from "../../protocols/lacp/pdu.js";
import { distributes, runsLacp } from "../../protocols/lacp/port.js";
import { selectionOf } from "../../protocols/lacp/selection.js";
import { assessMembers } from "./eligibility.js";
import { electFallback, type Fallback, NO_FALLBACK } from "./fallback.js";
import {
  bestFirst,
  holdBelowMinimum,
  holdBeyondMaximum,
  remoteActiveLinks,
  remoteReadyLinks,
  SecondChance,
} from "./link-limits.js";
import { DEFAULT_PORT_PRIORITY, type Member } from "./member.js";
import { because, type Block, negotiationBlock } from "./reasons.js";

const KEEP_CARRIER = ["max-links", "wait-to-restore"];

/** What all LAGs of a system share. */
export interface Surroundings {
  system: SystemId;
  portal: PortalConfig | null;
  /** drcp: the portal system number. */
  number: number | null;
  /** The other systems in the portal now. */
  peers: readonly Mac[];
  drained: boolean;
  leaving: boolean;
}

export class Lag {
  members: Member[] = [];
  /** Null on a local LAG, and until the portal has answered. */
  directive: LagDirective | null = null;
  /** Set while the LAG differs from its other half on another system. */
  ruling: Ruling | undefined;
  uplinksDown = false;
  fallback: Fallback = NO_FALLBACK;
  /** The partner of the aggregator. */
  partner: PortInfo | null = null;
  readyLinks = 0;
  /** Whether another system had an active link when there last was another. */
  workedElsewhere = false;
  /** The members wait to restore because the tracked uplinks have returned. */
  private uplinksRestoring = false;
  private readonly secondChance = new SecondChance();

  /** `localKey` is the LACP key while the LAG is not multi-chassis. */
  constructor(
    readonly name: string,
    readonly localKey: number,
    public config: LagConfig,
    readonly surroundings: Readonly<Surroundings>,
  ) {}

  /** The portal-wide id; null for a local LAG. */
  get id(): number | null {
    return this.surroundings.portal === null ? null : (this.config.id ?? null);
  }

  get remotes(): readonly RemoteLag[] {
    return this.directive?.remotes ?? [];
  }

  /** Under mslacp the master decides on speeds and on the maximum of links. */
  private get hasMaster(): boolean {
    return this.id !== null && this.surroundings.portal?.protocol === "mslacp";
  }

  /** A link to one of these closes a loop: directly, or over a peer link that carries this LAG's frames. */
  private get ownMacs(): Mac[] {
    const { system, portal, peers } = this.surroundings;
    if (portal === null || portal["peer-links"].includes(this.name)) return [system.mac];
    if (this.id === null && !portal["carry-network"]) return [system.mac];
    return [system.mac, portal.mac ?? system.mac, ...peers];
  }

  /** One link map covers every link of the LAG. */
  get hasOneLinkMap(): boolean {
    return this.id === null || (this.directive?.sharedLinkMap ?? false);
  }

  /** The port algorithm that the partner is told; null is Unspecified. */
  get algorithm(): Algorithm | null {
    const { port } = planFor(this.config);
    return this.hasOneLinkMap && port.id !== UNSPECIFIED_ALGORITHM ? port : null;
  }

  get partnerAgrees(): boolean {
    const joined = this.members.filter((member) => member.exclusion === null);
    return joined.length > 0 && joined.every(({ port }) => partnerAgrees(port, this.algorithm));
  }

  /** Not while a link is leaving: until the partner knows, its frames there would count as wrong. */
  get wouldDiscardWrong(): boolean {
    const wish = this.config["discard-wrong-conversation"];
    if (wish === "off" || planFor(this.config).port.classifier === null || this.isWithdrawing) return false;
    return wish === "on" || (this.partnerAgrees && this.partnerClassifiesAlike);
  }

  /** The standard fixes neither the flow hash nor the conversation of an unmapped I-SID, so agreeing on them proves little. */
  private get partnerClassifiesAlike(): boolean {
    const { algorithm, config } = this;
    // Only xlag agrees with the default link map.
    if (
      algorithm?.ruleDigest === algorithm?.serviceDigest ||
      (config["link-map"] === "spread" && !config.picking)
    )
      return true;
    const runsXlag = ({ facesXlag, port }: Member): boolean =>
      facesXlag || port.heard?.conversations?.serviceDigest === algorithm?.ruleDigest;
    return this.members.some(runsXlag);
  }

  get isWithdrawing(): boolean {
    return this.members.some(({ port }) => port.mux === "handing-over" || port.mux === "retiring");
  }

  get isUp(): boolean {
    return this.members.some(({ port }) => distributes(port));
  }

  get isInFallback(): boolean {
    return this.fallback.phase === "active" && this.partner === null;
  }

  get lacksUplinks(): boolean {
    return this.uplinksDown || this.uplinksRestoring;
  }

  /** An uplink that returns must stay up for wait-to-restore, as a member must. */
  setUplinksDown(down: boolean, now: number): void {
    const wait = this.config.track.length > 0 ? this.config["wait-to-restore"] * 1000 : 0;
    if (this.uplinksDown && !down && wait > 0) {
      for (const member of this.members) if (member.status?.up) member.restoreAt = now + wait;
      this.uplinksRestoring = true;
    }
    this.uplinksDown = down;
  }

  priorityOf(member: Member): number {
    return this.config.links[member.name]?.priority ?? DEFAULT_PORT_PRIORITY;
  }

  /** This end offers the link, and the partner does not take it. */
  waitsForPartner({ port, exclusion, hold }: Member): boolean {
    const offered = port.mux === "attached" || port.mux === "collecting";
    return offered && port.receive === "current" && exclusion === null && hold === null;
  }

  /** Why the member does not forward; null if it does. */
  blockOf(member: Member): Block | null {
    const { port, exclusion, hold } = member;
    if (distributes(port)) return null;
    if (this.ruling?.misnumbered && this.waitsForPartner(member))
      return because.misnumbered(this.ruling.misnumbered);
    // A passive partner has nothing to answer while this end is silent.
    const unasked = port.silent && runsLacp(port) && port.heard === null;
    return (
      (unasked ? null : exclusion) ??
      hold ??
      (member.status?.dark ? because.awaitingCarrier : negotiationBlock(port))
    );
  }

  /**
   * The held members of a static LAG. Only the loss of carrier tells their partner to stop sending. A spare link,
   * and one that waits to restore, keeps its carrier: it takes what arrives, and must be watched.
   */
  get darkMembers(): string[] {
    if (this.config.lacp.mode !== "off") return [];
    const isDark = ({ hold, port }: Member): boolean =>
      hold !== null && !KEEP_CARRIER.includes(hold.code) && !distributes(port);
    return this.members.filter(isDark).map(({ name }) => name);
  }

  /** It could aggregate if the portal let it. */
  isUsable(member: Member): boolean {
    const alive = member.port.heard === null || member.port.receive === "current";
    const held = this.ownHold() !== null || typeof this.ruling?.hold === "object";
    return member.exclusion === null && alive && !held && member.restoreAt === null;
  }

  /** Chooses the partner. The portal hears of that before `run` lets any port act on it. */
  assess(now: number): void {
    const circumstances = {
      ownMacs: this.ownMacs,
      checkSpeed: !this.hasMaster,
      strays: this.directive?.strays ?? [],
      worksElsewhere: remoteActiveLinks(this.remotes) > 0,
    };
    this.partner = assessMembers(this.members, circumstances, now);
    for (const member of this.members) {
      const unheard = runsLacp(member.port) && member.port.heard === null;
      member.unheardSince = unheard ? (member.unheardSince ?? now) : null;
      if (member.restoreAt !== null && member.restoreAt <= now) member.restoreAt = null;
    }
    this.uplinksRestoring &&= this.members.some(({ restoreAt }) => restoreAt !== null);
    this.electLonePort(now);
  }

  /** Returns whether a mux moved, which may change what the other members should do. */
  run(now: number): boolean {
    for (const member of this.members) this.identify(member);
    this.assess(now);
    for (const { port, exclusion } of this.members) {
      select(port, exclusion === null && !port.silent ? selectionOf(port) : null, now);
    }
    this.placeHolds(now);
    const before = this.members.map(({ port }) => port.mux);
    if (this.remotes.length > 0) this.workedElsewhere = remoteActiveLinks(this.remotes) > 0;
    const covered = this.isUp || remoteActiveLinks(this.remotes) > 0;
    // Without its underlay, the fabric's member would lose all that it sent during a hand-over.
    const isCutOff = this.uplinksDown && this.config.track.includes(FABRIC.underlay);
    const servesOthers = this.remotes.length > 0 && !isCutOff;
    for (const member of this.members) {
      runMux(
        member.port,
        { standby: this.standbyOf(member), servesOthers, covered, dark: member.status?.dark },
        now,
      );
      runChurn(member.port, now);
      member.linkNumber = operationalLinkNumber(member.port, this.algorithm, member.adminLinkNumber);
      advertise(member.port, this.algorithm, member.linkNumber);
    }
    return this.members.some(({ port }, place) => port.mux !== before[place]);
  }

  /** When `run` is next needed, given that it ran at `ranAt`. Receive timers are apart. */
  nextRun(ranAt: number): number {
    const timers = this.members.flatMap((member) => [
      member.port.muxUntil,
      member.restoreAt,
      churnDue(member.port),
      this.fallbackAt(member),
    ]);
    return Math.min(
      ...[...timers, this.fallback.until, this.secondChance.until].map((at) =>
        at !== null && at > ranAt ? at : Infinity,
      ),
    );
  }

  private identify(member: Member): void {
    const own = { system: this.surroundings.system, key: this.localKey };
    const actor = this.id === null ? own : (this.directive?.actor ?? null);
    const given = this.directive?.members.get(member.name);
    member.port.silent = actor === null;
    if (actor === null) return;
    // Under another key this is another LAG, which may have a fallback port already.
    if (actor.key !== (member.port.actor ?? actor).key) this.fallback = NO_FALLBACK;
    member.port.actor = {
      system: actor.system,
      key: actor.key,
      portPriority: given?.portPriority ?? this.priorityOf(member),
      portNumber: given?.portNumber ?? member.index,
    };
  }

  private fallbackAt({ unheardSince }: Member): number {
    const { fallback, "fallback-timeout": timeout } = this.config.lacp;
    return fallback && unheardSince !== null ? unheardSince + timeout * 1000 : Infinity;
  }

  /**
   * A fallback port is not aggregated, and neither is a link that the partner calls individual. Two such
   * ports in one LAG would be a loop.
   */
  private electLonePort(now: number): void {
    const { members, remotes, partner } = this;
    const individual = partner !== null && !has(partner, "aggregation");
    const heard = members.some(({ port }) => port.heard) || remotes.some(({ advert }) => advert.hearsPartner);
    const aggregatedElsewhere = remotes.some(
      ({ advert }) => advert.activeLinks.length > 0 && advert.fallback !== "active",
    );
    const wanting = members.filter((member) =>
      individual ? member.exclusion === null : !heard && this.fallbackAt(member) <= now,
    );
    const barred = aggregatedElsewhere || (this.portalHold() ?? this.ownHold()) !== null;
    const candidates = barred ? [] : bestFirst(wanting).map(({ name }) => name);
    // After a restart, the stored result stands until the portal has said who else takes part.
    if (this.id === null || this.directive !== null) {
      this.fallback = electFallback(this.fallback, candidates, this.surroundings.system.mac, remotes, now);
    }
    for (const member of wanting) {
      const elected = this.fallback.phase === "active" && this.fallback.member === member.name;
      if (elected || (individual && !aggregatedElsewhere && barred)) member.exclusion = null;
      else if (individual) member.exclusion = because.individual;
      else member.exclusion = this.portalHold() ?? this.ownHold() ?? because.notFallbackPort;
    }
  }

  private portalHold(): Block | null {
    if (this.id === null) return null;
    const hold = this.directive?.hold ?? null;
    if (hold !== null) return because.portal(hold);
    return (this.directive?.actor ?? null) === null ? because.noIdentity : null;
  }

  /** A drain leaves local LAGs alone: their traffic has no other system to go to. */
  private ownHold(): Block | null {
    if (this.surroundings.drained && this.id !== null) return because.drained;
    return this.uplinksDown ? because.uplinksDown(this.config.track) : null;
  }

  private ruledHold(): Block | null {
    const hold = this.ruling?.hold;
    if (hold === undefined) return null;
    return hold === "unknown" ? because.comparing : because.inconsistent(hold);
  }

  private standbyOf({ hold }: Member): MuxInput["standby"] {
    if (hold === null) return null;
    return this.surroundings.leaving || this.portalHold() !== null ? "forced" : "planned";
  }

  private placeHolds(now: number): void {
    const { config, remotes } = this;
    const shared = this.surroundings.leaving
      ? because.leaving
      : (this.portalHold() ?? this.ownHold() ?? this.ruledHold());
    for (const member of this.members) {
      const given = this.directive?.members.get(member.name)?.hold ?? null;
      member.hold = shared ?? (given === null ? null : because.portal(given));
    }
    if (!this.expectsMoreLinks()) for (const { port } of this.members) endWait(port);
    const ready = this.afterRestoring(this.readyMembers(now));
    this.readyLinks = ready.length;
    const most = this.hasMaster ? undefined : config["max-links"];
    if (most !== undefined) holdBeyondMaximum(ready, most, this.surroundings.system.mac, remotes);
    if (!this.isInFallback) holdBelowMinimum(ready, config["min-links"], remotes);
  }

  private readyMembers(now: number): Member[] {
    const candidates = this.members.filter(
      ({ hold, port }) => hold === null && isReady(port, now) && port.receive !== "expired",
    );
    const steady = candidates.filter(({ restoreAt }) => restoreAt === null);
    const lenient = this.config["min-links"] > 1 && this.secondChance.applies(steady, this.remotes, now);
    return lenient ? candidates : candidates.filter(({ port }) => !isRefused(port, now));
  }

  /** The aggregate wait lets links join together. It is pointless once some work, or all have been heard. */
  private expectsMoreLinks(): boolean {
    if (this.isUp || remoteActiveLinks(this.remotes) > 0) return false;
    return this.remotes.length > 0 || this.members.some(({ port }) => runsLacp(port) && port.heard === null);
  }

  /** Holds the members that wait to restore, unless the LAG has no other link. */
  private afterRestoring(ready: readonly Member[]): Member[] {
    const steady =
      ready.filter(({ restoreAt }) => restoreAt === null).length + remoteReadyLinks(this.remotes);
    if (steady === 0) for (const member of ready) member.restoreAt = null;
    for (const member of this.members) {
      if (member.restoreAt !== null) member.hold ??= because.restoring(this.config["wait-to-restore"]);
    }
    return ready.filter(({ hold }) => hold === null);
  }
}
