/** Cursors for the fields of a TLV. */
import { type Mac, macToNumber, readMac } from "../../base/wire/mac.js";
import type { SystemId } from "../../base/wire/system-id.js";
import { readStamp, type Stamp, STAMP_LENGTH, writeStamp } from "../../portal/handshake.js";

/** Thrown while decoding, and turned into a refusal before it leaves the codec. */
export class Malformed extends Error {}

export class Reader {
  private offset = 0;

  constructor(private readonly source: Buffer) {}

  get left(): number {
    return this.source.length - this.offset;
  }

  bytes(length: number): Buffer {
    if (length > this.left) throw new Malformed("truncated TLV");
    return this.source.subarray(this.offset, (this.offset += length));
  }

  uint(length: number): number {
    return this.bytes(length).readUIntBE(0, length);
  }

  /** Reads one octet, and answers for each of its bits; bit 0 is 0x01. */
  flags(): (bit: number) => boolean {
    const octet = this.uint(1);
    return (bit) => ((octet >> bit) & 1) === 1;
  }

  hex(length: number): string {
    return this.bytes(length).toString("hex");
  }

  mac(): Mac {
    return readMac(this.bytes(6), 0);
  }

  systemId(): SystemId {
    return { priority: this.uint(2), mac: this.mac() };
  }

  stamp(): Stamp {
    return readStamp(this.bytes(STAMP_LENGTH), 0);
  }

  /** Reads entries until nothing is left. */
  list<T>(limit: number, read: () => T): T[] {
    const entries: T[] = [];
    while (this.left > 0) {
      if (entries.push(read()) > limit) throw new Malformed("list too long");
    }
    return entries;
  }
}

const LONGEST_VALUE = 1023;

export class Writer {
  private readonly target = Buffer.allocUnsafe(2 + LONGEST_VALUE);
  private offset = 2;

  uint(length: number, value: number): this {
    this.offset = this.target.writeUIntBE(value, this.offset, length);
    return this;
  }

  flags(...bits: boolean[]): this {
    const octet = bits.reduce((sum, on, bit) => sum | (Number(on) << bit), 0);
    return this.uint(1, octet);
  }

  hex(text: string): this {
    this.offset += this.target.write(text, this.offset, "hex");
    return this;
  }

  mac(mac: Mac): this {
    return this.uint(6, macToNumber(mac));
  }

  systemId({ priority, mac }: SystemId): this {
    return this.uint(2, priority).mac(mac);
  }

  stamp(stamp: Stamp): this {
    writeStamp(this.target, this.offset, stamp);
    this.offset += STAMP_LENGTH;
    return this;
  }

  /** What was written, under a TLV header whose length leaves the header out. */
  tlv(type: number): Buffer {
    this.target.writeUInt16BE((type << 10) | (this.offset - 2), 0);
    return this.target.subarray(0, this.offset);
  }
}
