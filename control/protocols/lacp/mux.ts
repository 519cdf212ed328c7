/**
 * The Mux machine (802.1AX 6.4.15), with independent control.
 *
 * Two states are added, so that a link can leave its aggregator without losing a frame: HANDING_OVER and
 * RETIRING.
 */
import { has } from "./pdu.js";
import { inSync, type MuxState, partnerCountsOnUs, partnerInSync, type Port } from "./port.js";
import { AGGREGATE_WAIT_TIME, FAST_PERIODIC_TIME } from "./timers.js";

/** Long enough for the other systems of a portal to hear that the link is going. */
const HAND_OVER_TIME = 200;
/** The rate limit can delay our LACPDU by a second, and the partner's answer by another. */
const RETIRE_TIME = 2 * FAST_PERIODIC_TIME + 500;
/** For frames that the partner had queued when it said that it had stopped. */
const LINGER_TIME = 100;
/** A partner has had its own aggregate wait, and time to answer. */
export const OFFER_TIME = AGGREGATE_WAIT_TIME + FAST_PERIODIC_TIME;
const ECHO_TIME = FAST_PERIODIC_TIME;

export interface MuxInput {
  /** STANDBY. A link that leaves by plan may keep forwarding for a moment; one that must leave may not. */
  standby: "planned" | "forced" | null;
  /** Other systems send frames to this one for the link. */
  servesOthers: boolean;
  /** Another link carries the LAG's traffic, so waiting costs nothing. */
  covered: boolean;
  /** The link's carrier was taken away on purpose, and is not back yet. */
  dark?: boolean;
}

type Transition = [state: MuxState, timer?: number] | null;

/** A port that is selected anew, or not at all, leaves its aggregator at once. */
export function select(port: Port, selection: string | null, now: number): void {
  if (selection === port.selection) return;
  port.selection = selection;
  port.mux = selection === null ? "detached" : "waiting";
  port.muxUntil = selection === null || port.heard === null ? null : now + AGGREGATE_WAIT_TIME;
}

export function endWait(port: Port): void {
  if (port.mux === "waiting") port.muxUntil = null;
}

/** Ready_N: selected, and past the aggregate wait. */
export function isReady(port: Port, now: number): boolean {
  return port.mux !== "detached" && (port.mux !== "waiting" || (port.muxUntil ?? now) <= now);
}

/** A static or fallback port has no partner to wait for. */
function partnerAttached(port: Port): boolean {
  return port.heard === null || partnerInSync(port);
}

/** The partner may still hear us. If the link were offered now, what it sent there would be lost. */
function partnerExpired(port: Port): boolean {
  return port.heard !== null && port.receive === "expired";
}

/** We offer the link, and the partner has withdrawn it or has had time to take it. */
export function isRefused(port: Port, now: number): boolean {
  if (!inSync(port) || partnerAttached(port)) return false;
  return port.mux !== "attached" || port.partnerWithdrew || (port.muxUntil ?? now) <= now;
}

function partnerCollects(port: Port): boolean {
  return port.heard === null || (partnerInSync(port) && has(port.heard.actor, "collecting"));
}

/** Open vSwitch claims to collect before it does. It really starts when it has seen us in sync. */
function partnerSawSync({ heard }: Port): boolean {
  return heard === null || has(heard.partner, "synchronization");
}

/** Until our LACPDU has left, the partner may start sending whatever it last said. */
function partnerMaySend(port: Port): boolean {
  if (partnerCountsOnUs(port)) return true;
  return port.heard !== null && has(port.heard.actor, "distributing") && partnerSawSync(port);
}

function leaveAggregator(port: Port, input: MuxInput): Transition {
  if (port.receive === "lacp-disabled" && input.standby === "planned") {
    // A static partner cannot be told, and will go on sending.
    return port.mux === "attached" ? null : ["attached"];
  }

  if (port.mux === "waiting") return null;
  return port.receive === "current" ? ["retiring", RETIRE_TIME] : ["waiting"];
}

function standBy(port: Port, input: MuxInput): Transition {
  const handOver = input.standby === "planned" && input.servesOthers && partnerCollects(port);
  if (handOver && port.mux === "distributing") return ["handing-over", HAND_OVER_TIME];
  if (handOver && port.mux === "handing-over" && port.muxUntil !== null) return null;
  if (port.mux === "retiring") return port.muxUntil === null ? ["waiting"] : null;
  return leaveAggregator(port, input);
}

function aggregate(port: Port, input: MuxInput): Transition {
  switch (port.mux) {
    case "detached":
      return null;
    case "waiting":
      return port.muxUntil === null && !partnerExpired(port) ? ["attached", OFFER_TIME] : null;
    case "retiring":
      return partnerExpired(port) ? ["waiting"] : ["attached", OFFER_TIME];
    case "attached":
      return partnerAttached(port) && !input.dark ? ["collecting", ECHO_TIME] : null;
    case "collecting": {
      // The port stays open for what the partner still sends as it retires.
      if (!partnerAttached(port) || input.dark) return ["attached", RETIRE_TIME];
      const proven = partnerSawSync(port) || !input.covered || port.muxUntil === null;
      return partnerCollects(port) && proven ? ["distributing"] : null;
    }
    case "distributing":
      return partnerCollects(port) && !input.dark ? null : ["collecting", ECHO_TIME];
    case "handing-over":
      return ["distributing"];
  }
}

export function runMux(port: Port, input: MuxInput, now: number): void {
  if (port.selection === null) return;
  if (port.muxUntil !== null && port.muxUntil <= now) port.muxUntil = null;
  const next = input.standby === null ? aggregate : standBy;
  for (let transition = next(port, input); transition !== null; transition = next(port, input)) {
    const [state, timer] = transition;
    port.partnerWithdrew = port.mux === "collecting" && state === "attached";
    port.mux = state;
    port.muxUntil = timer === undefined ? null : now + timer;
  }
  if (port.mux === "retiring" && !partnerMaySend(port)) {
    port.muxUntil = Math.min(port.muxUntil ?? now, now + LINGER_TIME);
  }
}
