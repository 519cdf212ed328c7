/** An Aggregation Port: the few facts that its machines store, and the variables derived from them. */
import {
  type ConversationInfo,
  has,
  type Lacpdu,
  type PortIdentity,
  type PortInfo,
  sameIdentity,
  State,
} from "./pdu.js";

export const RECEIVE_STATES = ["port-disabled", "lacp-disabled", "expired", "defaulted", "current"] as const;
export const MUX_STATES = [
  "detached",
  "waiting",
  "attached",
  "collecting",
  "distributing",
  /** Still distributing, while the other systems of a portal stop sending frames here. */
  "handing-over",
  /** Out of sync but still collecting, while the partner stops sending. */
  "retiring",
] as const;
export type MuxState = (typeof MUX_STATES)[number];

export interface LacpSettings {
  mode: "active" | "passive" | "off";
  rate: "fast" | "slow";
}

/** What a restart must keep. None of it changes with a periodic LACPDU. */
export interface DurablePort {
  /** The identity that the port last had; null if it never had one. */
  actor: PortIdentity | null;
  receive: (typeof RECEIVE_STATES)[number];
  /** The partner's last LACPDU; null while the defaults are loaded. */
  heard: Lacpdu | null;
  mux: MuxState;
  /** The timer of the current mux state; null once it has run out. */
  muxUntil: number | null;
  /** Names both ends as they were when the port was selected; null is UNSELECTED. */
  selection: string | null;
}

export interface Churn {
  /** When the side was first seen out of sync. */
  since: number | null;
  churning: boolean;
  count: number;
}

export interface Port extends DurablePort {
  settings: LacpSettings;
  /** The port may not speak, because its portal has no identity for it. */
  silent: boolean;
  /** The mux is back in ATTACHED because the partner left, so its timer is not that of an offer. */
  partnerWithdrew: boolean;
  /** The version 2 TLVs to send; null sends version 1. */
  conversations: ConversationInfo | null;
  /** current_while_timer. */
  currentUntil: number;
  ntt: boolean;
  /** The Actor TLV of the last LACPDU sent. */
  announced: PortInfo | null;
  /** That LACPDU, and what it was made from. */
  said: (Pick<Port, "actor" | "heard"> & { pdu: Lacpdu }) | null;
  /** When the last three LACPDUs left, newest first. */
  sentAt: [number, number, number];
  churn: { actor: Churn; partner: Churn };
}

const MUX_BITS: Record<MuxState, number> = {
  detached: 0,
  waiting: 0,
  retiring: 0,
  attached: State.synchronization,
  collecting: State.synchronization | State.collecting,
  distributing: State.synchronization | State.collecting | State.distributing,
  "handing-over": State.synchronization | State.collecting | State.distributing,
};

export function newPort(settings: LacpSettings): Port {
  return {
    actor: null,
    receive: "port-disabled",
    heard: null,
    mux: "detached",
    muxUntil: null,
    selection: null,
    settings,
    silent: true,
    partnerWithdrew: false,
    conversations: null,
    currentUntil: Infinity,
    ntt: false,
    announced: null,
    said: null,
    sentAt: [-Infinity, -Infinity, -Infinity],
    churn: {
      actor: { since: null, churning: false, count: 0 },
      partner: { since: null, churning: false, count: 0 },
    },
  };
}

export function durablePart({ actor, receive, heard, mux, muxUntil, selection }: Port): DurablePort {
  return { actor, receive, heard, mux, muxUntil, selection };
}

export function runsLacp(port: Port): boolean {
  return port.receive !== "port-disabled" && port.receive !== "lacp-disabled";
}

/** Actor_Oper_Port_State. */
export function actorState(port: Port): number {
  return (
    (port.settings.mode === "active" ? State["lacp-activity"] : 0) |
    (port.settings.rate === "fast" ? State["lacp-timeout"] : 0) |
    State.aggregation |
    MUX_BITS[port.mux] |
    (port.heard === null ? State.defaulted : 0) |
    (port.receive === "expired" ? State.expired : 0)
  );
}

export function actorInfo(port: Port): PortInfo | null {
  return port.actor === null ? null : { ...port.actor, state: actorState(port) };
}

export function inSync(port: Port): boolean {
  return MUX_BITS[port.mux] !== 0;
}

/** Our last LACPDU said that the port is in sync. */
export function partnerCountsOnUs({ announced }: Port): boolean {
  return announced !== null && has(announced, "synchronization");
}

export function distributes(port: Port): boolean {
  return port.mux === "distributing" || port.mux === "handing-over";
}

/** Whether the partner's last LACPDU names this port as it is now. */
export function partnerKnowsActor({ heard, actor }: Port): boolean {
  if (heard === null || actor === null) return false;
  return sameIdentity(heard.partner, actor) && has(heard.partner, "aggregation");
}

/** Partner_Oper_Port_State.Synchronization, by the rules of recordPDU (6.4.9). */
export function partnerInSync(port: Port): boolean {
  const { heard } = port;
  if (heard === null || port.receive !== "current" || !has(heard.actor, "synchronization")) return false;
  const matched = partnerKnowsActor(port) || !has(heard.actor, "aggregation");
  const maintained =
    has(heard.actor, "lacp-activity") ||
    (port.settings.mode === "active" && has(heard.partner, "lacp-activity"));
  return matched && maintained;
}

/** Partner_Oper_Port_State. */
export function partnerState(port: Port): number {
  const told = (port.heard?.actor.state ?? 0) & ~State.synchronization;
  return (
    told |
    (partnerInSync(port) ? State.synchronization : 0) |
    (port.receive === "expired" ? State["lacp-timeout"] : 0)
  );
}

/**
 * Whether the data plane takes frames from the port.
 *
 * That starts with the Synchronization bit and not with Collecting, because a partner with coupled control
 * sends as soon as it sees the first. It ends with the mux's timer if the partner stays out of sync. A partner
 * that forwards without knowing us is using the link on its own, and its floods would arrive twice.
 */
export function acceptsFrames(port: Port): boolean {
  if (port.mux === "detached" || port.mux === "waiting") return false;
  if (has({ state: MUX_BITS[port.mux] }, "collecting") || port.receive === "lacp-disabled") return true;
  if (port.heard === null || port.receive !== "current") return false;
  if (port.mux === "attached" && port.muxUntil === null) return false;
  return partnerKnowsActor(port) || !has(port.heard.actor, "distributing");
}
