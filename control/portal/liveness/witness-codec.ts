/**
 * What a system and an LACP partner that runs xlag say to each other when the system has lost its peer link. It travels
 * as an organization-specific Slow Protocol, which no bridge forwards. docs/internals/liveness.md has the layout.
 */
import type { Decoded } from "../../base/wire/decoded.js";
import { BROADCAST_MAC, type Mac } from "../../base/wire/mac.js";
import { decoding, Malformed, Reader, Writer } from "../../base/wire/octets.js";

/** Locally administered, so that it can be nobody else's. */
export const XLAG_OUI = 0x02786c;
const ORGANIZATION_SUBTYPE = 10;
export const WITNESS_VERSION = 1;
/** A keepalive that names 64 systems fits. */
const LONGEST_KEEPALIVE = 1024;
/** In the order of their codes, from 1. */
const KINDS = ["errand", "delivery", "account"] as const;

/** A keepalive for another system of the sender's portal: an errand to the partner, which makes it a delivery. */
export interface Errand {
  readonly kind: "errand" | "delivery";
  readonly from: Mac;
  readonly to: Mac;
  /** In milliseconds, on the sender's clock. */
  readonly sentAt: number;
  readonly keepalive: Buffer;
}

/** The partner's own answer to an errand, whose `to` and `sentAt` it repeats. */
export interface Account {
  readonly kind: "account";
  readonly to: Mac;
  readonly sentAt: number;
  /** The links of the LAG on which any system of the partner distributes. */
  readonly activeLinks: number;
  /** The partner is in touch with all of its own systems that may be alive. */
  readonly whole: boolean;
}

export type WitnessPdu = Errand | Account;

/** The `to` of an errand for whichever system of the portal hears it. */
export function anySystemOf(portal: { mac?: Mac } | null): Mac {
  return portal?.mac ?? BROADCAST_MAC;
}

export function isWitnessPdu(payload: Buffer): boolean {
  return payload.length >= 4 && payload[0] === ORGANIZATION_SUBTYPE && payload.readUIntBE(1, 3) === XLAG_OUI;
}

export function encodeWitnessPdu(pdu: WitnessPdu): Buffer {
  const out = new Writer().uint(1, ORGANIZATION_SUBTYPE).uint(3, XLAG_OUI).uint(1, WITNESS_VERSION);
  out
    .uint(1, KINDS.indexOf(pdu.kind) + 1)
    .mac(pdu.to)
    .uint(6, pdu.sentAt);
  if (pdu.kind === "account") return out.uint(2, pdu.activeLinks).flags(pdu.whole).finish();
  return out.mac(pdu.from).uint(2, pdu.keepalive.length).bytes(pdu.keepalive).finish();
}

/** For a payload that `isWitnessPdu`. */
export function decodeWitnessPdu(payload: Buffer): Decoded<WitnessPdu> {
  return decoding((): WitnessPdu => {
    const input = new Reader(payload.subarray(4), "witness PDU");
    if (input.uint(1) !== WITNESS_VERSION) throw new Malformed("unknown version of the witness PDU");
    const [kind, to, sentAt] = [KINDS[input.uint(1) - 1], input.mac(), input.uint(6)];
    if (kind === undefined) throw new Malformed("unknown kind of witness PDU");
    if (kind === "account") return { kind, to, sentAt, activeLinks: input.uint(2), whole: input.flags()(0) };
    const [from, length] = [input.mac(), input.uint(2)];
    if (length > LONGEST_KEEPALIVE) throw new Malformed("witness PDU too long");
    return { kind, from, to, sentAt, keepalive: input.bytes(length) };
  });
}
