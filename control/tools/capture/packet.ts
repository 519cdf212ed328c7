/** What the pcap and pcapng readers share. */

export const LinkType = { ethernet: 1, linuxCooked: 113, linuxCooked2: 276 } as const;

/** The longest packet that libpcap and Wireshark write. */
export const LONGEST_PACKET = 262_144;

export interface Packet {
  /** Milliseconds since 1970; null when the file does not say. */
  time: number | null;
  linkType: number;
  /** The capturing interface's name, which only pcapng records. */
  interface: string | null;
  frame: Buffer;
  /** The length on the wire, which exceeds that of `frame` when the capture kept only its start. */
  length: number;
}

/** The file is foreign, damaged or truncated. */
export class CaptureError extends Error {}

/** Gives the next octets: as many as asked for, or fewer at the end. */
export type Source = (length: number) => Buffer;

export function take(source: Source, length: number, what: string): Buffer {
  const bytes = source(length);
  if (bytes.length < length) throw new CaptureError(`the capture is truncated: it ends inside ${what}`);
  return bytes;
}

/** Like `take`, but null at a clean end. */
export function takeNext(source: Source, length: number, what: string): Buffer | null {
  const bytes = source(length);
  return bytes.length === 0 ? null : take(() => bytes, length, what);
}

/** Both formats are in the byte order of the machine that wrote them. */
export interface ByteOrder {
  u16(bytes: Buffer, offset: number): number;
  u32(bytes: Buffer, offset: number): number;
  i64(bytes: Buffer, offset: number): bigint;
}

export const BYTE_ORDERS: readonly ByteOrder[] = [
  {
    u16: (bytes, offset) => bytes.readUInt16LE(offset),
    u32: (bytes, offset) => bytes.readUInt32LE(offset),
    i64: (bytes, offset) => bytes.readBigInt64LE(offset),
  },
  {
    u16: (bytes, offset) => bytes.readUInt16BE(offset),
    u32: (bytes, offset) => bytes.readUInt32BE(offset),
    i64: (bytes, offset) => bytes.readBigInt64BE(offset),
  },
];
