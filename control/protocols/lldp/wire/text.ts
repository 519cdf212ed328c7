/** Between text and the octets of a TLV, which need be neither UTF-8 nor harmless. */
import { SocketAddress } from "node:net";

const LONGEST_TEXT = 255;
/** One well-formed UTF-8 sequence of several octets, or else any one octet that is not plain ASCII. */
const SUSPECT =
  /[\xc2-\xdf][\x80-\xbf]|[\xe0-\xef][\x80-\xbf]{2}|[\xf0-\xf4][\x80-\xbf]{3}|[^\x20-\x5b\x5d-\x7e]/g;
const HIDDEN = /[\p{Cc}\p{Cf}\p{Zl}\p{Zp}\ufffd\\]/u;

export const AddressFamily = { ipv4: 1, ipv6: 2, mac: 6 } as const;

/** Invalid UTF-8, control characters and the backslash become `\xNN`, so different octets never read the same. */
export function escapeText(octets: Buffer): string {
  return octets.toString("latin1").replace(SUSPECT, (sequence) => {
    const bytes = Buffer.from(sequence, "latin1");
    const character = bytes.toString();
    return HIDDEN.test(character) ? bytes.toString("hex").replace(/../g, "\\x$&") : character;
  });
}

/** A name or description. Some switches end it with a NUL, as in C, or pad it with several. */
export function nameText(octets: Buffer): string {
  return escapeText(octets.subarray(0, octets.findLastIndex((octet) => octet !== 0) + 1));
}

/** As much of the text as a TLV holds, cut between characters. */
export function textOctets(text: string): Buffer {
  const octets = Buffer.alloc(LONGEST_TEXT);
  return octets.subarray(0, octets.write(text));
}

export function colonHex(octets: Buffer): string {
  return octets.toString("hex").replace(/..(?!$)/g, "$&:");
}

/** An IANA address family and an address. */
export function addressText(octets: Buffer): string {
  const address = octets.subarray(1);
  if (octets[0] === AddressFamily.ipv4 && address.length === 4) return address.join(".");
  if (octets[0] === AddressFamily.ipv6 && address.length === 16) {
    const full = address.toString("hex").replace(/.{4}(?!$)/g, "$&:");
    return new SocketAddress({ address: full, family: "ipv6" }).address;
  }
  return colonHex(octets[0] === AddressFamily.mac ? address : octets);
}

/** The reverse of `addressText`, for a valid IP address. A zone means nothing to a neighbour, and is dropped. */
export function ipOctets(address: string): Buffer {
  if (!address.includes(":")) return Buffer.from([AddressFamily.ipv4, ...address.split(".").map(Number)]);
  // A URL rewrites an embedded IPv4 address as two groups.
  const [head = "", tail = ""] = new URL(`http://[${address.replace(/%.*/s, "")}]`).hostname
    .slice(1, -1)
    .split("::")
    .map((half) => half.replace(/([^:]+):?/g, (_, group: string) => group.padStart(4, "0")));
  return Buffer.concat([
    Buffer.of(AddressFamily.ipv6),
    Buffer.from(head + tail.padStart(32 - head.length, "0"), "hex"),
  ]);
}
