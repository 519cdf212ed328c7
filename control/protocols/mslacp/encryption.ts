/** The `aead` type: AES-256-GCM over all of a payload that follows its first header. */
import { createCipheriv, createDecipheriv, createHmac } from "node:crypto";
import type { Mac } from "../../base/wire/mac.js";
import { type Reader, Writer } from "../../base/wire/octets.js";
import type { Stamp } from "../../portal/handshake.js";

const CIPHER = "aes-256-gcm";
const TAG_LENGTH = 16;

export interface Context {
  readonly key: string;
  readonly source: Mac;
  readonly destination: Mac;
  readonly stamp: Stamp;
  /** It stays readable, and is authenticated. */
  readonly header: Buffer;
}

export interface Sealed {
  readonly session: number;
  readonly tag: Buffer;
  readonly ciphertext: Buffer;
}

/** Each session of each system has a key of its own, so that the sequence number is a nonce that never repeats. */
function parameters({ key, source, destination, stamp, header }: Context): {
  secret: Buffer;
  nonce: Buffer;
  associated: Buffer;
} {
  return {
    secret: createHmac("sha256", key).update(`xlag mslacp aead ${source} ${stamp.session}`).digest(),
    nonce: new Writer().uint(6, 0).uint(6, stamp.sequence).finish(),
    associated: new Writer().mac(destination).bytes(header).finish(),
  };
}

/** Returns what follows the header. */
export function encrypt(context: Context, plaintext: Buffer): Buffer {
  const { secret, nonce, associated } = parameters(context);
  const cipher = createCipheriv(CIPHER, secret, nonce).setAAD(associated);
  const ciphertext = Buffer.concat([cipher.update(plaintext), cipher.final()]);
  const preamble = new Writer().uint(2, ciphertext.length).uint(6, context.stamp.session).finish();
  return Buffer.concat([preamble, cipher.getAuthTag(), ciphertext]);
}

/** Throws Malformed. */
export function readSealed(input: Reader): Sealed {
  const length = input.uint(2);
  return { session: input.uint(6), tag: input.bytes(TAG_LENGTH), ciphertext: input.bytes(length) };
}

/** Null if the key is another, or anything was changed. */
export function decrypt(context: Context, { tag, ciphertext }: Sealed): Buffer | null {
  const { secret, nonce, associated } = parameters(context);
  const decipher = createDecipheriv(CIPHER, secret, nonce).setAAD(associated).setAuthTag(tag);
  try {
    return Buffer.concat([decipher.update(ciphertext), decipher.final()]);
  } catch {
    return null;
  }
}
