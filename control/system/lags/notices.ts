/** Tells the operator how a LAG has changed since the last time. */
import type { Notice } from "../../base/model/events.js";
import type { Lag } from "./lag.js";
import { remoteActiveLinks } from "./link-limits.js";
import type { Member } from "./member.js";

function memberNotice(lag: Lag, member: Member): Notice {
  const block = lag.blockOf(member);
  const subject = member.name;
  if (block === null) {
    const message = `forwarding in ${lag.name}${lag.isInFallback ? " as its fallback port" : ""}`;
    return { level: "info", subject, message };
  }
  const churn = member.hold === null && member.exclusion === null && member.port.churn.partner.churning;
  const message = `not forwarding in ${lag.name}: ${block.reason}${churn ? " (partner churn)" : ""}`;
  return { level: block.fault || churn ? "warn" : "info", subject, message };
}

function lagNotice(lag: Lag): Notice {
  const subject = lag.name;
  if (lag.isUp) return { level: "info", subject, message: "up" };
  return remoteActiveLinks(lag.remotes) > 0
    ? { level: "info", subject, message: "up on other systems only" }
    : { level: "warn", subject, message: "down: no link is forwarding" };
}

/** A notice for the LAG and one for each member, each saying how it is now. */
export function describeLag(lag: Lag): Notice[] {
  return [...lag.members.map((member) => memberNotice(lag, member)), lagNotice(lag)];
}
