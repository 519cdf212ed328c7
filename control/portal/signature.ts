/** The keyed MAC on packets between systems: HMAC-SHA-256, cut to 16 octets. */
import { createHmac, timingSafeEqual } from "node:crypto";

export const SIGNATURE_LENGTH = 16;

/** `purpose` keeps a packet of one protocol from passing as a packet of another under the same key. */
export function sign(key: string, purpose: string, bytes: Buffer): Buffer {
  return createHmac("sha256", key)
    .update(`${purpose}\0`)
    .update(bytes)
    .digest()
    .subarray(0, SIGNATURE_LENGTH);
}

export function isSigned(key: string, purpose: string, bytes: Buffer, signature: Buffer): boolean {
  return signature.length === SIGNATURE_LENGTH && timingSafeEqual(sign(key, purpose, bytes), signature);
}
