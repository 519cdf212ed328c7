/** The keyed MAC on packets between systems: HMAC-SHA-256, cut to 16 octets. */
import { createHmac, timingSafeEqual } from "node:crypto";
import type { Decoded } from "../base/wire/decoded.js";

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

/** The keys with which a packet is believed, this system's own first. Undefined stands for no key. */
export function acceptedKeys(config: { key?: string; "extra-key"?: string }): (string | undefined)[] {
  return config["extra-key"] === undefined ? [config.key] : [config.key, config["extra-key"]];
}

/** What `read` makes of a packet with the first key that fits, or else its refusal with this system's own. */
export function withAnyKey<T>(
  keys: readonly (string | undefined)[],
  read: (key: string | undefined) => Decoded<T>,
): Decoded<T> {
  const first = read(keys[0]);
  return first.ok
    ? first
    : (keys
        .slice(1)
        .map((key) => read(key))
        .find(({ ok }) => ok) ?? first);
}
