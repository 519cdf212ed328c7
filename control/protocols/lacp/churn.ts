/** The Churn Detection machines (802.1AX 6.4.17). They only report. */
import { type Churn, inSync, partnerInSync, type Port, runsLacp } from "./port.js";
import { CHURN_DETECTION_TIME } from "./timers.js";

function due(churn: Churn): number {
  return churn.since === null || churn.churning ? Infinity : churn.since + CHURN_DETECTION_TIME;
}

function monitor(churn: Churn, settled: boolean, now: number): void {
  if (settled) {
    churn.since = null;
    churn.churning = false;
    return;
  }
  churn.since ??= now;
  if (due(churn) > now) return;
  churn.churning = true;
  churn.count++;
}

export function runChurn(port: Port, now: number): void {
  monitor(port.churn.actor, !runsLacp(port) || inSync(port), now);
  monitor(port.churn.partner, !runsLacp(port) || partnerInSync(port), now);
}

export function churnDue({ churn }: Port): number {
  return Math.min(due(churn.actor), due(churn.partner));
}
