/** IP addresses as octets, and as text in the one spelling that sockets and `ip` use. */
import { SocketAddress } from "node:net";

export type Family = "ipv4" | "ipv6";

export function familyOf(address: string): Family {
  return address.includes(":") ? "ipv6" : "ipv4";
}

/** Takes 4 or 16 octets. */
export function addressToText(octets: Buffer): string {
  if (octets.length === 4) return octets.join(".");
  const address = octets.toString("hex").replace(/.{4}(?!$)/g, "$&:");
  return new SocketAddress({ address, family: "ipv6" }).address;
}

/** Takes a valid address with no zone. */
export function addressToOctets(address: string): Buffer {
  const octetsOf = (groups = ""): number[] =>
    groups.split(":").flatMap((group) => {
      if (group.includes(".")) return group.split(".").map(Number);
      return group === "" ? [] : [...Buffer.from(group.padStart(4, "0"), "hex")];
    });
  const [head, tail] = address.split("::").map(octetsOf);
  const octets = Buffer.alloc(familyOf(address) === "ipv4" ? 4 : 16);
  octets.set(head ?? []);
  octets.set(tail ?? [], octets.length - (tail?.length ?? 0));
  return octets;
}

/** In fe80::/10. */
export function isLinkLocal(address: string): boolean {
  return /^fe[89ab][0-9a-f]:/.test(address);
}

export function isRoutable(address: string): boolean {
  return !isLinkLocal(address);
}
