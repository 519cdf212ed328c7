/** Routing tables with the Internet's mix of prefix lengths, and packets to addresses all over them. */
import { noise } from "./frames.js";
import { NEXT_HOPS } from "./routers.js";

/** Per cent of the prefixes, by length. */
const LENGTHS = {
  ipv4: { 24: 61, 23: 10, 22: 12, 21: 5, 20: 5, 19: 3, 18: 2, 17: 1, 16: 1 },
  ipv6: { 48: 47, 47: 3, 46: 3, 45: 1, 44: 10, 42: 2, 40: 10, 36: 5, 34: 2, 33: 3, 32: 12, 29: 2 },
};
/** The first twelve bits of the five registries' IPv6 blocks. */
const REGISTRIES = [0x240, 0x260, 0x280, 0x2a0, 0x2c0];
/** The first octets of IPv4's unicast addresses, without the two that the routers themselves use. */
const FIRST_OCTETS = Array.from({ length: 223 }, (_, index) => index + 1).filter(
  (octet) => ![127, 192, 198].includes(octet),
);
/** A prefix is a number that holds its first 48 bits. */
const BITS = 48;

export type Family = keyof typeof LENGTHS;

function textOf(family: Family, bits: number): string {
  const octets = Buffer.alloc(BITS / 8);
  octets.writeUIntBE(bits, 0, octets.length);
  return family === "ipv4"
    ? octets.subarray(0, 4).join(".")
    : `${octets.toString("hex").replace(/..../g, "$&:")}:`;
}

export class InternetTable {
  private readonly prefixes: number[] = [];
  private readonly lengths: number[] = [];

  constructor(
    readonly family: Family,
    readonly size: number,
  ) {
    const mix = Object.entries(LENGTHS[family]).flatMap(([length, share]) =>
      Array<number>(share).fill(Number(length)),
    );
    const seen = new Set<string>();
    const bytes = noise(family, 20 * size);
    for (let at = 0; this.prefixes.length < size; at += 10) {
      const [length, pick] = [mix[bytes.readUInt16LE(at + 8) % mix.length] ?? 0, bytes.readUInt16LE(at)];
      const [starts, fixed] = family === "ipv4" ? [FIRST_OCTETS, 8] : [REGISTRIES, 12];
      const bits =
        (starts[pick % starts.length] ?? 0) * 2 ** (BITS - fixed) +
        (bytes.readUIntBE(at + 2, 6) % 2 ** (BITS - fixed));
      const prefix = bits - (bits % 2 ** (BITS - length));
      if (seen.size === seen.add(`${prefix}/${length}`).size) continue;
      this.prefixes.push(prefix);
      this.lengths.push(length);
    }
  }

  /** A line for `ip -batch`. `turn` chooses among the next hops. */
  route(verb: string, index: number, turn = 0): string {
    const hop = NEXT_HOPS[(index + turn) % NEXT_HOPS.length]?.[this.family];
    return `route ${verb} ${textOf(this.family, this.prefixes[index] ?? 0)}/${this.lengths[index]} via ${hop}\n`;
  }

  /** Random addresses, each within a random prefix. */
  addresses(count: number): Buffer[] {
    const bytes = noise(`${this.family} addresses`, 20 * count);
    return Array.from({ length: count }, (_, at) => {
      const index = bytes.readUInt32LE(20 * at + 16) % this.size;
      const address = bytes.subarray(20 * at, 20 * at + 16);
      const rest = address.readUIntBE(0, 6) % 2 ** (BITS - (this.lengths[index] ?? 0));
      address.writeUIntBE((this.prefixes[index] ?? 0) + rest, 0, 6);
      return this.family === "ipv4" ? address.subarray(0, 4) : address;
    });
  }
}
