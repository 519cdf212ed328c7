/** Reading and writing big-endian fields one after another. */
import { type Mac, macToNumber, readMac } from "../../base/wire/mac.js";
import type { SystemId } from "../../base/wire/system-id.js";

/** Its message is a short fixed reason. It never leaves the decoder. */
export class Malformed extends Error {}

export class Reader {
  private offset = 0;

  constructor(private readonly bytes: Buffer) {}

  get done(): boolean {
    return this.offset === this.bytes.length;
  }

  /** Returns where the skipped octets begin. */
  skip(octets: number): number {
    if (this.offset + octets > this.bytes.length) throw new Malformed("truncated packet");
    this.offset += octets;
    return this.offset - octets;
  }

  uint(octets: number): number {
    return this.bytes.readUIntBE(this.skip(octets), octets);
  }

  mac(): Mac {
    return readMac(this.bytes, this.skip(6));
  }

  systemId(): SystemId {
    return { priority: this.uint(2), mac: this.mac() };
  }

  /** A two-octet count, then that many items. */
  list<T>(most: number, item: () => T): T[] {
    const count = this.uint(2);
    if (count > most) throw new Malformed("list too long");
    return Array.from({ length: count }, item);
  }
}

export class Writer {
  private readonly octets: number[] = [];

  uint(octets: number, value: number): this {
    for (let left = octets - 1; left >= 0; left--) {
      this.octets.push((left < 4 ? value >>> (8 * left) : value / 256 ** left) & 0xff);
    }
    return this;
  }

  mac(mac: Mac): this {
    return this.uint(6, macToNumber(mac));
  }

  systemId({ priority, mac }: SystemId): this {
    return this.uint(2, priority).mac(mac);
  }

  list<T>(items: readonly T[], write: (item: T) => unknown): this {
    this.uint(2, items.length);
    for (const item of items) write(item);
    return this;
  }

  finish(): Buffer {
    return Buffer.from(this.octets);
  }
}

/** The first flag goes into the lowest bit. */
export function packFlags(...flags: boolean[]): number {
  return flags.reduce((bits, flag, position) => bits | (Number(flag) << position), 0);
}

export function flagAt(bits: number, position: number): boolean {
  return ((bits >> position) & 1) === 1;
}
