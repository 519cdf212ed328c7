/**
 * The Receive machine (802.1AX 6.4.12).
 *
 * A port that loses its link forgets its partner, so there is no stale partner for port_moved to clear.
 */
import { type Lacpdu, sameIdentity, State } from "./pdu.js";
import { actorState, type LacpSettings, partnerKnowsActor, type Port, runsLacp } from "./port.js";
import { LONG_TIMEOUT_TIME, SHORT_TIMEOUT_TIME } from "./timers.js";

/** The bits about which the partner must be right (update_NTT). */
const ECHOED_BITS = State["lacp-activity"] | State["lacp-timeout"] | State.synchronization;

function loadDefaults(port: Port, state: Port["receive"]): void {
  port.receive = state;
  port.heard = null;
  port.currentUntil = Infinity;
}

export function enterExpired(port: Port, now: number): void {
  port.receive = "expired";
  port.currentUntil = now + SHORT_TIMEOUT_TIME;
  port.ntt = true;
}

export function restartCurrentWhile(port: Port, now: number): void {
  const slow = port.receive === "current" && port.settings.rate === "slow";
  port.currentUntil = now + (slow ? LONG_TIMEOUT_TIME : SHORT_TIMEOUT_TIME);
}

/** A partner that is asked for the slow rate owes no answer, so the short timeout must not run on. */
export function applySettings(port: Port, settings: LacpSettings, now: number): void {
  const slower = port.settings.rate === "fast" && settings.rate === "slow";
  port.settings = settings;
  if (slower && port.receive === "current") restartCurrentWhile(port, now);
}

export function setEnabled(port: Port, linkUp: boolean, now: number): void {
  if (!linkUp) loadDefaults(port, "port-disabled");
  else if (port.settings.mode === "off") loadDefaults(port, "lacp-disabled");
  else if (!runsLacp(port)) enterExpired(port, now);
}

export function receiveLacpdu(port: Port, pdu: Lacpdu, now: number): void {
  if (!runsLacp(port)) return;
  const hastened = (pdu.actor.state & ~(port.heard?.actor.state ?? 0) & State["lacp-timeout"]) !== 0;
  // The mux may detach and attach again within one step, which leaves no change of ours to announce.
  const renamed = port.heard !== null && !sameIdentity(port.heard.actor, pdu.actor);
  port.heard = pdu;
  port.receive = "current";
  restartCurrentWhile(port, now);
  const outdated = !partnerKnowsActor(port) || ((pdu.partner.state ^ actorState(port)) & ECHOED_BITS) !== 0;
  port.ntt ||= outdated || hastened || renamed;
}

export function runReceiveTimer(port: Port, now: number): void {
  if (now < port.currentUntil) return;
  if (port.receive === "current") enterExpired(port, now);
  else loadDefaults(port, "defaulted");
}
