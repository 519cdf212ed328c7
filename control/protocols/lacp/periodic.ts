/** The Periodic Transmission machine (802.1AX 6.4.13). Any LACPDU restarts its timer. */
import { has } from "./pdu.js";
import { partnerState, type Port, runsLacp } from "./port.js";
import { FAST_PERIODIC_TIME, SLOW_PERIODIC_TIME } from "./timers.js";

/** The standard's tolerance on timers. Rounding to it lets many ports share one wake-up. */
const GRID = 250;

/** False in NO_PERIODIC, where nothing at all is sent. */
export function maySpeak(port: Port): boolean {
  if (!runsLacp(port)) return false;
  return port.settings.mode === "active" || (port.heard !== null && has(port.heard.actor, "lacp-activity"));
}

/** The default partner wants our own rate, so that a fast port finds a late partner fast. */
function period(port: Port): number {
  const fast =
    port.receive === "defaulted"
      ? port.settings.rate === "fast"
      : has({ state: partnerState(port) }, "lacp-timeout");
  return fast ? FAST_PERIODIC_TIME : SLOW_PERIODIC_TIME;
}

export function periodicDue(port: Port): number {
  return Math.floor((port.sentAt[0] + period(port)) / GRID) * GRID;
}
