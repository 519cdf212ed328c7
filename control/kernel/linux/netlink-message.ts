/** Netlink's framing: messages, and the attributes inside them. */
import { u16, u32 } from "./bytes.js";

export interface NetlinkMessage {
  type: number;
  flags: number;
  sequence: number;
  /** The family's fixed header, then attributes. */
  payload: Buffer;
}

export const MESSAGE_HEADER = 16;
const ATTRIBUTE_HEADER = 4;
const NLA_F_NESTED = 0x8000;
const NLA_TYPE_MASK = 0x3fff;

export const aligned = (length: number): number => (length + 3) & ~3;

export function encodeMessage({ type, flags, sequence, payload }: NetlinkMessage): Buffer {
  return Buffer.concat([
    u32(MESSAGE_HEADER + payload.length),
    u16(type),
    u16(flags),
    u32(sequence, 0),
    payload,
  ]);
}

export function decodeMessages(bytes: Buffer): NetlinkMessage[] {
  const messages: NetlinkMessage[] = [];
  for (let at = 0; at + MESSAGE_HEADER <= bytes.length;) {
    const length = bytes.readUInt32LE(at);
    if (length < MESSAGE_HEADER || at + length > bytes.length) break;
    messages.push({
      type: bytes.readUInt16LE(at + 4),
      flags: bytes.readUInt16LE(at + 6),
      sequence: bytes.readUInt32LE(at + 8),
      payload: bytes.subarray(at + MESSAGE_HEADER, at + length),
    });
    at += aligned(length);
  }
  return messages;
}

export function attribute(type: number, ...parts: Buffer[]): Buffer {
  const length = parts.reduce((sum, part) => sum + part.length, ATTRIBUTE_HEADER);
  return Buffer.concat([u16(length), u16(type), ...parts], aligned(length));
}

export function nested(type: number, ...attributes: Buffer[]): Buffer {
  return attribute(type | NLA_F_NESTED, ...attributes);
}

/** In order, for lists in which a type repeats. */
export function attributeList(bytes: Buffer = Buffer.alloc(0)): [type: number, value: Buffer][] {
  const list: [number, Buffer][] = [];
  for (let at = 0; at + ATTRIBUTE_HEADER <= bytes.length;) {
    const length = bytes.readUInt16LE(at);
    if (length < ATTRIBUTE_HEADER || at + length > bytes.length) break;
    list.push([
      bytes.readUInt16LE(at + 2) & NLA_TYPE_MASK,
      bytes.subarray(at + ATTRIBUTE_HEADER, at + length),
    ]);
    at += aligned(length);
  }
  return list;
}

/** By type. A missing nest reads as an empty one. */
export function attributes(bytes?: Buffer): Map<number, Buffer> {
  return new Map(attributeList(bytes));
}
