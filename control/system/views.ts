/** The data behind `show lags` and `show portal`. Names follow OpenConfig and the IEEE YANG models. */
import type { Mac } from "../base/wire/mac.js";
import type { EnvelopeView } from "../portal/envelope/envelopes.js";
import type { FeaturesView } from "../portal/features.js";
import type { PortalView } from "../portal/protocol.js";
import { algorithmName, UNSPECIFIED_ALGORITHM } from "../protocols/conversations/algorithm.js";
import { has, type StateBit, stateNames } from "../protocols/lacp/pdu.js";
import { actorState, distributes, partnerState, type Port } from "../protocols/lacp/port.js";
import type { Lag } from "./lags/lag.js";
import { remoteActiveLinks } from "./lags/link-limits.js";
import type { Member, MemberCounters } from "./lags/member.js";
import { smallestMtu } from "./lags/report.js";
import type { LagRunner } from "./lags/runner.js";

interface ActorView {
  activity: "ACTIVE" | "PASSIVE";
  timeout: "SHORT" | "LONG";
  synchronization: "IN_SYNC" | "OUT_SYNC";
  aggregatable: boolean;
  "system-id": Mac | null;
  "oper-key": number | null;
  "port-num": number | null;
  "port-priority": number | null;
  "actor-oper-state": StateBit[];
  "actor-lacp-version": number;
  "actor-churn": boolean;
}

interface PartnerView {
  "partner-id": Mac | null;
  "partner-system-priority": number | null;
  "partner-key": number | null;
  "partner-port-num": number | null;
  "partner-port-priority": number | null;
  "partner-oper-state": StateBit[];
  "partner-lacp-version": number | null;
  "partner-link-number": number | null;
  "partner-churn": boolean;
}

export interface MemberView extends ActorView, PartnerView {
  collecting: boolean;
  distributing: boolean;
  /** These three are null on a working member. */
  reason: string | null;
  "reason-code": string | null;
  remedy: string | null;
  link: "up" | "down" | "absent";
  /** Mbit/s. */
  speed: number | null;
  "receive-state": Port["receive"];
  "mux-state": Port["mux"];
  "admin-link-number": number;
  "link-number": number;
  /** Seconds of wait-to-restore that are left. */
  "restore-in": number | null;
  counters: MemberCounters & { "actor-churn-count": number; "partner-churn-count": number };
}

interface ConversationView {
  "port-algorithm": string;
  "conv-link-digest": string | null;
  "conv-service-digest": string | null;
  "partner-port-algorithm": string | null;
  "partner-conv-link-digest": string | null;
  "partner-conv-service-digest": string | null;
  "partner-agrees": boolean;
}

export interface LagView extends ConversationView {
  /** Null for a local LAG. */
  id: number | null;
  /** Up while a link forwards on any system. */
  "oper-status": "UP" | "DOWN";
  "lacp-mode": "ACTIVE" | "PASSIVE" | "OFF";
  interval: "FAST" | "SLOW";
  "system-id-mac": Mac | null;
  "system-priority": number | null;
  "oper-key": number | null;
  "partner-id": Mac | null;
  "partner-key": number | null;
  "min-links": number;
  "max-links": number | null;
  /** A member here forwards as the fallback port. */
  fallback: boolean;
  /** Why loop protection or BPDU guard has blocked it. */
  blocked: string | null;
  mtu: number | null;
  "discard-wrong-conversation": boolean;
  members: Record<string, MemberView>;
  remotes: { system: Mac; number: number | null; "active-links": readonly number[]; "ready-links": number }[];
}

export type LagsView = Record<string, LagView>;

/** The protocol adds its own fields. */
export interface SystemPortalView extends PortalView, Partial<FeaturesView> {
  protocol: "drcp" | "mslacp" | null;
  "system-mac": Mac;
  drained: boolean;
  /** Portal frames that were ignored because of the interface that they came in on, by interface. */
  "misplaced-frames": Record<string, number>;
  envelope?: EnvelopeView;
}

function actorView(port: Port): ActorView {
  const info = { state: actorState(port) };
  const actor = port.silent ? null : port.actor;
  return {
    activity: has(info, "lacp-activity") ? "ACTIVE" : "PASSIVE",
    timeout: has(info, "lacp-timeout") ? "SHORT" : "LONG",
    synchronization: has(info, "synchronization") ? "IN_SYNC" : "OUT_SYNC",
    aggregatable: has(info, "aggregation"),
    "system-id": actor?.system.mac ?? null,
    "oper-key": actor?.key ?? null,
    "port-num": actor?.portNumber ?? null,
    "port-priority": actor?.portPriority ?? null,
    "actor-oper-state": stateNames(info.state),
    "actor-lacp-version": port.conversations === null ? 1 : 2,
    "actor-churn": port.churn.actor.churning,
  };
}

function partnerView(port: Port): PartnerView {
  const partner = port.heard?.actor;
  return {
    "partner-id": partner?.system.mac ?? null,
    "partner-system-priority": partner?.system.priority ?? null,
    "partner-key": partner?.key ?? null,
    "partner-port-num": partner?.portNumber ?? null,
    "partner-port-priority": partner?.portPriority ?? null,
    "partner-oper-state": partner === undefined ? [] : stateNames(partnerState(port)),
    "partner-lacp-version": port.heard?.version ?? null,
    "partner-link-number": port.heard?.conversations?.linkNumber ?? null,
    "partner-churn": port.churn.partner.churning,
  };
}

function memberView(lag: Lag, member: Member, now: number): MemberView {
  const { port, status, restoreAt } = member;
  const block = lag.blockOf(member);
  const staticStandby = port.receive === "lacp-disabled" && port.mux === "attached";
  return {
    collecting: has({ state: actorState(port) }, "collecting") || port.mux === "retiring" || staticStandby,
    distributing: distributes(port),
    reason: block?.reason ?? null,
    "reason-code": block?.code ?? null,
    remedy: block?.remedy ?? null,
    link: status === null ? "absent" : status.up ? "up" : "down",
    speed: status?.speed ?? null,
    "receive-state": port.receive,
    "mux-state": port.mux,
    ...actorView(port),
    ...partnerView(port),
    "admin-link-number": member.adminLinkNumber,
    "link-number": member.linkNumber,
    "restore-in": restoreAt === null ? null : Math.max(0, Math.ceil((restoreAt - now) / 1000)),
    counters: {
      ...member.counters,
      "actor-churn-count": port.churn.actor.count,
      "partner-churn-count": port.churn.partner.count,
    },
  };
}

function conversationView(lag: Lag): ConversationView {
  const { algorithm } = lag;
  const heard = lag.members.find(({ port }) => port.heard !== null && port.heard.actor === lag.partner)?.port
    .heard;
  const theirs = heard?.conversations;
  return {
    "port-algorithm": algorithmName(algorithm?.id ?? UNSPECIFIED_ALGORITHM),
    "conv-link-digest": algorithm?.mapDigest ?? null,
    "conv-service-digest": algorithm?.serviceDigest ?? null,
    "partner-port-algorithm": heard ? algorithmName(theirs?.algorithm ?? UNSPECIFIED_ALGORITHM) : null,
    "partner-conv-link-digest": theirs?.linkDigest ?? null,
    "partner-conv-service-digest": theirs?.serviceDigest ?? null,
    "partner-agrees": lag.partnerAgrees,
  };
}

export function lagView({ lag, port }: LagRunner, blocked: string | null, now: number): LagView {
  const { config, partner } = lag;
  const actor = lag.members.find((member) => !member.port.silent)?.port.actor;
  return {
    id: lag.id,
    "oper-status": lag.isUp || remoteActiveLinks(lag.remotes) > 0 ? "UP" : "DOWN",
    "lacp-mode": ({ active: "ACTIVE", passive: "PASSIVE", off: "OFF" } as const)[config.lacp.mode],
    interval: config.lacp.rate === "fast" ? "FAST" : "SLOW",
    "system-id-mac": actor?.system.mac ?? null,
    "system-priority": actor?.system.priority ?? null,
    "oper-key": actor?.key ?? null,
    "partner-id": partner?.system.mac ?? null,
    "partner-key": partner?.key ?? null,
    "min-links": config["min-links"],
    "max-links": config["max-links"] ?? null,
    fallback: lag.isInFallback,
    blocked,
    mtu: smallestMtu(lag),
    ...conversationView(lag),
    "discard-wrong-conversation": port?.discardWrong ?? false,
    members: Object.fromEntries(lag.members.map((member) => [member.name, memberView(lag, member, now)])),
    remotes: lag.remotes.map(({ system, number, advert }) => ({
      system,
      number,
      "active-links": advert.activeLinks,
      "ready-links": advert.readyLinks,
    })),
  };
}
