/** Which members of a LAG could join its aggregator, going by their links and their partners alone. */
import type { PortInfo } from "../lacp/pdu.js";
import { inSync, type Port } from "../lacp/port.js";
import { choosePartner, exclusionOf } from "../lacp/selection.js";
import type { Mac } from "../wire/mac.js";
import { isHalfDuplex, type Member } from "./member.js";
import { because, type Block } from "./reasons.js";

function linkBlock({ status }: Member): Block | null {
  if (status === null) return because.absent;
  if (!status.up) return because.linkDown;
  return isHalfDuplex(status) ? because.halfDuplex : null;
}

function partnerBlock(port: Port, chosen: PortInfo | null, ownMac: Mac): Block | null {
  if (port.receive === "lacp-disabled") return null;
  if (port.heard === null) {
    if (port.receive === "expired") return because.listening;
    return port.settings.mode === "passive" ? because.noActivePartner : because.noPartner;
  }
  const exclusion = exclusionOf(port, chosen, ownMac);
  if (exclusion === "looped" || chosen === null) return because.looped;
  if (exclusion === "individual") return because.individual;
  return exclusion === null ? null : because.otherPartner(port.heard.actor, chosen);
}

/** Links in use set the speed, so that a newcomer never ousts them. A link of unknown speed fits any. */
function excludeOtherSpeeds(members: readonly Member[]): void {
  const known = members.filter((member) => member.exclusion === null && member.status?.speed);
  const inUse = known.filter(({ port }) => inSync(port) && port.receive !== "expired");
  const wanted = Math.max(...(inUse.length > 0 ? inUse : known).map(({ status }) => status?.speed ?? 0));
  for (const member of known) {
    const speed = member.status?.speed ?? wanted;
    if (speed !== wanted) member.exclusion = because.speedMismatch(speed, wanted);
  }
}

/** Sets each member's `exclusion`, and returns the partner of the aggregator. */
export function assessMembers(members: readonly Member[], ownMac: Mac, checkSpeed: boolean): PortInfo | null {
  const chosen = choosePartner(
    members.map(({ port }) => port),
    ownMac,
  );
  for (const member of members) {
    member.exclusion = linkBlock(member) ?? partnerBlock(member.port, chosen, ownMac);
  }
  if (checkSpeed) excludeOtherSpeeds(members);
  return chosen;
}
