/** Host-sync messages: what a system's anycast host interfaces have, and whom they know. */
import { accept, type Decoded, reject } from "../../base/wire/decoded.js";
import { type Mac, readMac, writeMac, ZERO_MAC } from "../../base/wire/mac.js";

const VERSION = 1;
const HEADER = 4;
const RECORD = 26;
/** Few enough for a 1500-octet MTU. */
export const RECORDS_PER_MESSAGE = 56;

/** In the order of their codes on the wire. */
const KINDS = [
  /** An address of the sender's own. */
  "address",
  /** A neighbour that the sender knows. It fills a gap in the receiver's table. */
  "neighbour",
  /** A neighbour that has just answered, or has just shown a new MAC. It also replaces another MAC. */
  "confirmed",
] as const;

export interface HostAddress {
  vlan: number;
  /** 4 or 16 octets. */
  address: Buffer;
}

export interface SyncRecord extends HostAddress {
  kind: (typeof KINDS)[number];
  /** The neighbour's; zero for an address. */
  mac: Mac;
}

export function hostAddressKey({ vlan, address }: HostAddress): string {
  return `${vlan}/${address.toString("hex")}`;
}

export function addressRecord({ vlan, address }: HostAddress): SyncRecord {
  return { kind: "address", vlan, address, mac: ZERO_MAC };
}

export function encodeHostSync(records: readonly SyncRecord[]): Buffer {
  const bytes = Buffer.alloc(HEADER + RECORD * records.length);
  bytes.writeUInt8(VERSION, 0);
  bytes.writeUInt16BE(records.length, 2);
  records.forEach(({ kind, vlan, address, mac }, index) => {
    const record = bytes.subarray(HEADER + RECORD * index);
    record.set([KINDS.indexOf(kind), address.length]);
    record.writeUInt16BE(vlan, 2);
    writeMac(record, 4, mac);
    address.copy(record, 10);
  });
  return bytes;
}

/** Records of unknown kinds are skipped, so that a later release can add some. */
export function decodeHostSync(bytes: Buffer): Decoded<SyncRecord[]> {
  if (bytes.length < HEADER) return reject("truncated host-sync header");
  if (bytes.readUInt8(0) !== VERSION) return reject("unknown host-sync version");
  const count = bytes.readUInt16BE(2);
  if (bytes.length < HEADER + RECORD * count) return reject("truncated host-sync record");
  const records: SyncRecord[] = [];
  for (let at = HEADER; at < HEADER + RECORD * count; at += RECORD) {
    const kind = KINDS[bytes.readUInt8(at)];
    const length = bytes.readUInt8(at + 1);
    if (kind === undefined) continue;
    if (length !== 4 && length !== 16) return reject("bad host-sync address length");
    const address = Buffer.from(bytes.subarray(at + 10, at + 10 + length));
    records.push({ kind, vlan: bytes.readUInt16BE(at + 2) & 0xfff, mac: readMac(bytes, at + 4), address });
  }
  return accept(records);
}
