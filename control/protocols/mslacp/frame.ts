/**
 * The payload of an MSLACP frame: one or more packets of one type, each with the common header, and under
 * `hmac` a trailer that signs them all. Under `aead` all but the first header is encrypted.
 */
import { timingSafeEqual } from "node:crypto";
import type { Decoded } from "../../base/wire/decoded.js";
import { type Mac, ZERO_MAC } from "../../base/wire/mac.js";
import { decoding, Malformed, Reader } from "../../base/wire/octets.js";
import { readSystemId, type SystemId, writeSystemId } from "../../base/wire/system-id.js";
import type { Stamp } from "../../portal/handshake.js";
import { isSigned, sign, SIGNATURE_LENGTH } from "../../portal/signature.js";
import { decodeBody } from "./bodies.js";
import { PASSWORD_LENGTH } from "./config.js";
import { decrypt, encrypt, readSealed, type Sealed } from "./encryption.js";
import { type Packet, PACKET_TYPES, type PacketType, type Subject } from "./packets.js";

const VERSION = 1;
export const HEADER = 32;
const Offset = { type: 1, length: 2, sender: 4, identity: 12, id: 20, authentication: 22, key: 24 } as const;
const NO_IDENTITY: SystemId = { priority: 0, mac: ZERO_MAC };
/** Two zero octets, which no packet begins with, and the session. The signature follows. */
const TRAILER = 8;
/** The payload stays within 1,400 octets, which any tunnel carries. */
export const ROOM_FOR_PACKETS = 1400 - TRAILER - SIGNATURE_LENGTH;
/** The length that the specification's figures give to a packet that is only a header. */
const FIGURE_LENGTH = 0x00c0;
const HEADER_ONLY_CODES = new Set([1, 2, 3, 4, 5, 6, 7, 8, 9, 16, 17]);

/** In the order of their codes, from 1. */
const AUTHENTICATION_TYPES = ["password", "hmac", "aead"] as const;

export interface Credentials {
  readonly authentication: (typeof AUTHENTICATION_TYPES)[number];
  readonly key: string;
}

export interface Outgoing {
  readonly sender: SystemId;
  readonly destination: Mac;
  readonly type: PacketType;
  readonly packets: readonly (Subject & { readonly body: Buffer })[];
}

export interface Payload {
  readonly type: PacketType;
  readonly sender: SystemId;
  readonly authentication: Credentials["authentication"];
  readonly packets: readonly Packet[];
  /** Null under the password type, and on a Key Error Reply. */
  readonly stamp: Stamp | null;
  /** Where the packets end. */
  readonly end: number;
  /** Under `aead`, until `openPayload`. `packets` then holds at most a Master Query, which is only a header. */
  readonly sealed?: Sealed;
}

function password(key: string): Buffer {
  const octets = Buffer.alloc(PASSWORD_LENGTH);
  Buffer.from(key).copy(octets);
  return octets;
}

/** The destination is signed too, so that a frame cannot be replayed to another system. */
function purpose(destination: Mac): string {
  return `xlag mslacp ${destination}`;
}

/** `bytes` begins with the fields that all headers share. */
function writePackets(bytes: Buffer, packets: Outgoing["packets"]): void {
  let start = 0;
  for (const { id, identity, body } of packets) {
    bytes.copyWithin(start, 0, HEADER);
    bytes.writeUInt16BE(HEADER + body.length, start + Offset.length);
    writeSystemId(bytes, start + Offset.identity, identity ?? NO_IDENTITY);
    bytes.writeUInt16BE(id, start + Offset.id);
    bytes.set(body, start + HEADER);
    start += HEADER + body.length;
  }
}

export function encodePayload(frame: Outgoing, { authentication, key }: Credentials, stamp: Stamp): Buffer {
  const keyless = frame.type === "key-error-reply";
  const signed = !keyless && authentication === "hmac";
  const end = frame.packets.reduce((length, { body }) => length + HEADER + body.length, 0);
  const bytes = Buffer.allocUnsafe(end + (signed ? TRAILER + SIGNATURE_LENGTH : 0)).fill(0);
  bytes.writeUInt8(VERSION, 0);
  bytes.writeUInt8(PACKET_TYPES.indexOf(frame.type) + 1, Offset.type);
  writeSystemId(bytes, Offset.sender, frame.sender);
  bytes.writeUInt16BE(AUTHENTICATION_TYPES.indexOf(authentication) + 1, Offset.authentication);
  if (!keyless && authentication === "password") password(key).copy(bytes, Offset.key);
  else if (!keyless) bytes.writeUIntBE(stamp.sequence, Offset.key + 2, 6);
  writePackets(bytes, frame.packets);
  if (signed) {
    bytes.writeUIntBE(stamp.session, end + 2, 6);
    sign(key, purpose(frame.destination), bytes.subarray(0, end + TRAILER)).copy(bytes, end + TRAILER);
  }
  if (keyless || authentication !== "aead") return bytes;
  const header = bytes.subarray(0, HEADER);
  const context = { key, source: frame.sender.mac, destination: frame.destination, stamp, header };
  return Buffer.concat([header, encrypt(context, bytes.subarray(HEADER))]);
}

function packetLength(bytes: Buffer): number {
  if (bytes.length < HEADER) throw new Malformed("truncated header");
  const stated = bytes.readUInt16BE(Offset.length);
  if (stated === FIGURE_LENGTH && HEADER_ONLY_CODES.has(bytes.readUInt8(Offset.type))) return HEADER;
  if (stated < HEADER || stated > bytes.length) throw new Malformed("bad packet length");
  return stated;
}

/** The first header speaks for the whole frame, so a further packet must agree with it. */
function continues(bytes: Buffer, offset: number): boolean {
  const same = (start: number, end: number): boolean => {
    for (let at = start; at < end; at++) if (bytes[at] !== bytes[offset + at]) return false;
    return true;
  };
  return (
    offset + HEADER <= bytes.length &&
    same(0, Offset.length) &&
    same(Offset.sender, Offset.identity) &&
    same(Offset.authentication, HEADER)
  );
}

function readPackets(bytes: Buffer, type: PacketType, sender: SystemId): Pick<Payload, "packets" | "end"> {
  const packets: Packet[] = [];
  let end = 0;
  do {
    const rest = bytes.subarray(end);
    const length = packetLength(rest);
    const identity = readSystemId(rest, Offset.identity);
    const body = decodeBody(type, rest.subarray(HEADER, length));
    packets.push({
      sender,
      id: rest.readUInt16BE(Offset.id),
      identity: identity.mac === ZERO_MAC ? null : identity,
      body,
    });
    end += length;
  } while (continues(bytes, end));
  return { packets, end };
}

function readPayload(bytes: Buffer): Payload {
  if (bytes.length < HEADER) throw new Malformed("truncated header");
  if (bytes.readUInt8(0) !== VERSION) throw new Malformed("unknown version");
  const type = PACKET_TYPES[bytes.readUInt8(Offset.type) - 1];
  if (type === undefined) throw new Malformed("unknown packet type");
  const authentication = AUTHENTICATION_TYPES[bytes.readUInt16BE(Offset.authentication) - 1];
  if (authentication === undefined) throw new Malformed("unknown authentication type");
  const sender = readSystemId(bytes, Offset.sender);
  const common = { type, sender, authentication };
  if (authentication === "password" || type === "key-error-reply")
    return { ...common, ...readPackets(bytes, type, sender), stamp: null };
  const sequence = bytes.readUIntBE(Offset.key + 2, 6);
  if (authentication === "aead") {
    const sealed = readSealed(new Reader(bytes.subarray(HEADER)));
    const packets =
      type === "master-query" ? readPackets(bytes.subarray(0, HEADER), type, sender).packets : [];
    return { ...common, packets, end: HEADER, stamp: { session: sealed.session, sequence }, sealed };
  }
  const { packets, end } = readPackets(bytes, type, sender);
  if (bytes.length < end + TRAILER + SIGNATURE_LENGTH) throw new Malformed("truncated trailer");
  return { ...common, packets, end, stamp: { session: bytes.readUIntBE(end + 2, 6), sequence } };
}

export function decodePayload(bytes: Buffer): Decoded<Payload> {
  return decoding(() => readPayload(bytes));
}

/**
 * The payload that `bytes` decoded to, decrypted if need be; null unless it was made with these credentials.
 * `hmac` and `aead` prove the same key, so each takes the other and a portal can change over one system at a time.
 */
export function openPayload(
  bytes: Buffer,
  payload: Payload,
  destination: Mac,
  own: Credentials,
): Payload | null {
  const { type, sender, authentication, stamp, sealed, end } = payload;
  if ((authentication === "password") !== (own.authentication === "password")) return null;
  if (stamp === null)
    return timingSafeEqual(bytes.subarray(Offset.key, HEADER), password(own.key)) ? payload : null;
  if (sealed === undefined) {
    const signature = bytes.subarray(end + TRAILER, end + TRAILER + SIGNATURE_LENGTH);
    return isSigned(own.key, purpose(destination), bytes.subarray(0, end + TRAILER), signature)
      ? payload
      : null;
  }
  const header = bytes.subarray(0, HEADER);
  const plaintext = decrypt({ key: own.key, source: sender.mac, destination, stamp, header }, sealed);
  const opened = plaintext && decoding(() => readPackets(Buffer.concat([header, plaintext]), type, sender));
  return opened?.ok ? { type, sender, authentication, stamp, ...opened.value } : null;
}
