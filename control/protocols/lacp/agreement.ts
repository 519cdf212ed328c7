/** Conversation-sensitive LACP (802.1AX 6.6): whether both ends map conversations alike, and by which numbers. */
import { compareSystemIds } from "../../base/wire/system-id.js";
import type { Algorithm } from "../conversations/types.js";
import { type ConversationInfo, type PortIdentity } from "./pdu.js";
import type { Port } from "./port.js";

/** The standard's digest, unless the partner sends the one that xlag did up to release 0.2.0. */
function serviceDigestFor({ heard }: Port, { serviceDigest, ruleDigest }: Algorithm): string {
  return heard?.conversations?.serviceDigest === ruleDigest ? ruleDigest : serviceDigest;
}

/** A version 1 partner agrees with nothing. `algorithm` is what we advertise; null is Unspecified. */
export function partnerAgrees(port: Port, algorithm: Algorithm | null): boolean {
  const theirs = port.heard?.conversations ?? null;
  return (
    algorithm !== null &&
    theirs !== null &&
    theirs.algorithm === algorithm.id &&
    theirs.linkDigest === algorithm.mapDigest &&
    theirs.serviceDigest === serviceDigestFor(port, algorithm)
  );
}

/** The end with the lower System ID decides link numbers, and which links stand by. */
export function partnerDecides(actor: PortIdentity | null, partner: PortIdentity): boolean {
  return actor !== null && compareSystemIds(partner.system, actor.system) < 0;
}

export function operationalLinkNumber(port: Port, algorithm: Algorithm | null, adminNumber: number): number {
  const { heard } = port;
  if (heard === null || !partnerAgrees(port, algorithm) || !partnerDecides(port.actor, heard.actor)) {
    return adminNumber;
  }
  // A partner that has not numbered the link says 0, which could carry nothing.
  return heard.conversations?.linkNumber || adminNumber;
}

function sameInfo(a: ConversationInfo | null, b: ConversationInfo | null): boolean {
  return (
    a?.algorithm === b?.algorithm &&
    a?.linkNumber === b?.linkNumber &&
    a?.linkDigest === b?.linkDigest &&
    a?.serviceDigest === b?.serviceDigest
  );
}

/** With the Unspecified algorithm version 2 would add nothing, so the port speaks version 1. */
export function advertise(port: Port, algorithm: Algorithm | null, linkNumber: number): void {
  const info = algorithm && {
    algorithm: algorithm.id,
    linkNumber,
    linkDigest: algorithm.mapDigest,
    serviceDigest: serviceDigestFor(port, algorithm),
  };
  if (sameInfo(info, port.conversations)) return;
  port.conversations = info;
  port.ntt = true;
}
