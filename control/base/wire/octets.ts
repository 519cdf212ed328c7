/** Reads and writes big-endian fields one after another. */
import { accept, type Decoded, reject } from "./decoded.js";
import { type Mac, macToNumber, readMac } from "./mac.js";
import type { SystemId } from "./system-id.js";

/** Thrown while decoding. Its message is a short fixed reason, which `decoding` turns into a refusal. */
export class Malformed extends Error {}

export function decoding<T>(read: () => T): Decoded<T> {
  try {
    return accept(read());
  } catch (error) {
    if (error instanceof Malformed) return reject(error.message);
    throw error;
  }
}

/** The first flag goes into the lowest bit. */
export function packFlags(...flags: boolean[]): number {
  return flags.reduce((bits, flag, position) => bits | (Number(flag) << position), 0);
}

export function flagAt(bits: number, position: number): boolean {
  return ((bits >> position) & 1) === 1;
}

export class Reader {
  private offset = 0;

  /** `what` names the octets in the reason given when they run out. */
  constructor(
    private readonly source: Buffer,
    private readonly what = "packet",
  ) {}

  get left(): number {
    return this.source.length - this.offset;
  }

  get done(): boolean {
    return this.left === 0;
  }

  /** Returns where the skipped octets begin. */
  skip(octets: number): number {
    if (octets > this.left) throw new Malformed(`truncated ${this.what}`);
    this.offset += octets;
    return this.offset - octets;
  }

  bytes(octets: number): Buffer {
    return this.source.subarray(this.skip(octets), this.offset);
  }

  uint(octets: number): number {
    return this.source.readUIntBE(this.skip(octets), octets);
  }

  /** Reads one octet, and answers for each of its bits; bit 0 is 0x01. */
  flags(): (bit: number) => boolean {
    const octet = this.uint(1);
    return (bit) => flagAt(octet, bit);
  }

  hex(octets: number): string {
    return this.bytes(octets).toString("hex");
  }

  mac(): Mac {
    return readMac(this.source, this.skip(6));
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

  /** Items until no octet is left. */
  rest<T>(most: number, item: () => T): T[] {
    const items: T[] = [];
    while (!this.done) {
      if (items.push(item()) > most) throw new Malformed("list too long");
    }
    return items;
  }
}

export class Writer {
  private readonly octets: number[] = [];

  /** Writes the low octets of a value that is too large for the field. */
  uint(octets: number, value: number): this {
    for (let left = octets - 1; left >= 0; left--) {
      this.octets.push((left < 4 ? value >>> (8 * left) : value / 256 ** left) & 0xff);
    }
    return this;
  }

  bytes(bytes: Uint8Array): this {
    for (const octet of bytes) this.octets.push(octet);
    return this;
  }

  flags(...flags: boolean[]): this {
    return this.uint(1, packFlags(...flags));
  }

  hex(text: string): this {
    return this.bytes(Buffer.from(text, "hex"));
  }

  mac(mac: Mac): this {
    return this.uint(6, macToNumber(mac));
  }

  systemId({ priority, mac }: SystemId): this {
    return this.uint(2, priority).mac(mac);
  }

  /** A two-octet count, then the items. */
  list<T>(items: readonly T[], write: (item: T) => unknown): this {
    this.uint(2, items.length);
    for (const item of items) write(item);
    return this;
  }

  finish(): Buffer {
    return Buffer.from(this.octets);
  }
}
