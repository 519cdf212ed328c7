/** Which members of a LAG could join its aggregator, going by their links and their partners alone. */
import type { Mac } from "../../base/wire/mac.js";
import { isRefused } from "../../protocols/lacp/mux.js";
import { has, type PortInfo } from "../../protocols/lacp/pdu.js";
import { inSync, partnerInSync, type Port } from "../../protocols/lacp/port.js";
import { choosePartner, exclusionOf } from "../../protocols/lacp/selection.js";
import { isHalfDuplex, type Member } from "./member.js";
import { because, type Block } from "./reasons.js";

function linkBlock({ status }: Member): Block | null {
  if (status === null) return because.absent;
  if (!status.up) return because.linkDown;
  return isHalfDuplex(status) ? because.halfDuplex : null;
}

function partnerBlock(port: Port, chosen: PortInfo | null, ownMacs: readonly Mac[]): Block | null {
  if (port.receive === "lacp-disabled") return null;
  if (port.heard === null) {
    if (port.receive === "expired") return because.listening;
    return port.settings.mode === "passive" ? because.noActivePartner : because.noPartner;
  }
  const exclusion = exclusionOf(port, chosen, ownMacs);
  if (exclusion === "looped" || chosen === null) return because.looped;
  if (exclusion === "individual") return because.individual;
  return exclusion === null ? null : because.otherPartner(port.heard.actor, chosen);
}

/**
 * Links in use set the speed, so that a newcomer never ousts them. Those that the partner refuses give way to
 * a faster one that it offers, or two ends could each insist on another speed for ever.
 */
function speedSetters(live: readonly Member[], now: number): readonly Member[] {
  const offered = live.filter(({ port }) => inSync(port));
  if (offered.length === 0) return live;
  const inUse = offered.filter(({ port }) => !isRefused(port, now));
  return inUse.length > 0 ? inUse : live.filter(({ port }) => inSync(port) || partnerInSync(port));
}

/** A link of unknown speed fits any. */
function excludeOtherSpeeds(members: readonly Member[], now: number): void {
  const known = members.filter((member) => member.exclusion === null && member.status?.speed);
  const live = known.filter(({ port }) => port.receive !== "expired");
  if (live.length === 0) return;
  const wanted = Math.max(...speedSetters(live, now).map(({ status }) => status?.speed ?? 0));
  for (const member of known) {
    const speed = member.status?.speed ?? wanted;
    if (speed === wanted) continue;
    member.exclusion = live.includes(member) ? because.speedMismatch(speed, wanted) : because.expired;
  }
}

export interface Circumstances {
  readonly ownMacs: readonly Mac[];
  readonly checkSpeed: boolean;
  /** The members that hear another partner than the portal's. */
  readonly strays: readonly string[];
  /** Another system has an active link. */
  readonly worksElsewhere: boolean;
}

/**
 * The portal would hold the strays, so to choose their partner would lose the other members too. They compete
 * only when the portal's partner is of no use, which lets the portal turn to theirs.
 */
function partnerFor(members: readonly Member[], circumstances: Circumstances, now: number): PortInfo | null {
  const { ownMacs, strays, worksElsewhere } = circumstances;
  const others = members.filter(({ name }) => !strays.includes(name)).map(({ port }) => port);
  const isOffered = (port: Port): boolean =>
    port.receive === "current" &&
    port.heard !== null &&
    has(port.heard.actor, "synchronization") &&
    !isRefused(port, now);
  const skipsStrays = strays.length > 0 && (worksElsewhere || others.some(isOffered));
  const all = members.map(({ port }) => port);
  return (skipsStrays ? choosePartner(others, ownMacs, now) : null) ?? choosePartner(all, ownMacs, now);
}

/** Sets each member's `exclusion`, and returns the partner of the aggregator. */
export function assessMembers(
  members: readonly Member[],
  circumstances: Circumstances,
  now: number,
): PortInfo | null {
  const { ownMacs, checkSpeed } = circumstances;
  const chosen = partnerFor(members, circumstances, now);
  for (const member of members) {
    member.exclusion = linkBlock(member) ?? partnerBlock(member.port, chosen, ownMacs);
  }
  if (checkSpeed) excludeOtherSpeeds(members, now);
  return chosen;
}
