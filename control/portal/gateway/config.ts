/** An entry of `host-interfaces`, and the gateway's keys of `routing`. */
import { isIP } from "node:net";
import * as z from "zod";
import { quoted } from "../../base/config/problem.js";
import { flag, mac, seconds, text, vlanId } from "../../base/config/values.js";
import { addressToOctets, addressToText } from "../../base/wire/ip-address.js";

const MOST_ADDRESSES = 32;

/** An address with the length of its subnet's prefix. */
export interface Prefix {
  address: string;
  length: number;
}

/** Takes a value of `addresses` or `anycast-addresses`. */
export function prefixOf(spelled: string): Prefix {
  const [address = "", length] = spelled.split("/");
  return { address, length: Number(length) };
}

/** What is wrong with the spelling, if anything is. */
function faultIn(spelled: string): string | null {
  const [, address = "", length] = /^([^/%]*)(?:\/(\d{1,3}))?$/.exec(spelled) ?? [];
  const longest = isIP(address) === 4 ? 32 : 128;
  if (isIP(address) === 0) return "is not an IP address; write one such as 192.0.2.1/24 or 2001:db8::1/64";
  if (length === undefined) return `has no prefix length; add one, such as /${longest === 32 ? 24 : 64}`;
  if (Number(length) < 1 || Number(length) > longest)
    return `has a prefix length that is out of range; write 1 to ${longest}`;
  const octets = addressToOctets(address);
  const [first = 0] = octets;
  const special =
    longest === 32
      ? first === 0 || first === 127 || first >= 224
      : first === 0xff || octets.subarray(0, 10).every((octet) => octet === 0);
  return special ? "cannot be the address of an interface; write a unicast address" : null;
}

const interfaceAddress = text(64).transform((typed, context) => {
  const fault = faultIn(typed.trim());
  if (fault !== null) {
    context.issues.push({ code: "custom", message: `${quoted(typed)} ${fault}`, input: typed });
    return z.NEVER;
  }
  const { address, length } = prefixOf(typed.trim());
  return `${addressToText(addressToOctets(address))}/${length}`;
});

const addressList = z.array(interfaceAddress).max(MOST_ADDRESSES).default([]);

export const hostInterfaceSection = z
  .strictObject({
    vlan: vlanId.default(1).describe("The VLAN that the interface is in."),
    mac: mac.optional().describe("Its own address; if left out, xlag chooses one."),
    "anycast-mac": mac.optional().describe("A gateway address that every system of the portal answers to."),
    addresses: addressList.describe("This system's own IP addresses, each with its prefix length."),
    "anycast-addresses": addressList.describe("The gateway's IP addresses, the same on every system."),
  })
  .superRefine((host, context) => {
    const refuse = (path: PropertyKey[], message: string): void =>
      context.addIssue({ code: "custom", path, message });
    if (host["anycast-addresses"].length > 0 && host["anycast-mac"] === undefined)
      refuse(["anycast-addresses"], "these need an anycast-mac; add one, the same on every system");
    const seen = new Map<string, string>();
    for (const key of ["addresses", "anycast-addresses"] as const) {
      for (const [index, { address }] of host[key].map(prefixOf).entries()) {
        const first = seen.get(address);
        if (first !== undefined) refuse([key, index], `${address} is already in ${first}; keep one of them`);
        seen.set(address, first ?? key);
      }
    }
  });

export const gatewayKeys = {
  stateful: flag.default(false).describe("Has one system route both directions of every connection."),
  "restore-delay": seconds(0, 3600)
    .default(0)
    .describe("Seconds for which a router that has returned leaves the routing to the others."),
};
