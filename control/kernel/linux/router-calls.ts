/** The slow calls that only a router makes. slow-calls.ts says what a slow call is. */
import {
  addAddress,
  forwardingOf,
  listAddresses,
  type ListedAddress,
  moveAddressLast,
  removeAddress,
} from "./addresses.js";
import { listRoutingChains } from "./firewall.js";
import { getLink, type Link } from "./links.js";

export interface HostReading {
  link: Link;
  addresses: ListedAddress[];
  forwards: ReturnType<typeof forwardingOf>;
}

/**
 * Leaves out the interfaces that are absent. The links are read last: one that goes down loses its IPv6 addresses,
 * and that must not look like their removal from a link that is up.
 */
function readHosts(names: readonly string[]): Map<string, HostReading> {
  const all = listAddresses();
  const readings = new Map<string, HostReading>();
  for (const name of names) {
    const link = getLink(name);
    if (link?.name !== name) continue;
    const addresses = all.filter(({ ifindex }) => ifindex === link.ifindex);
    readings.set(name, { link, addresses, forwards: forwardingOf(link.ifindex) });
  }
  return readings;
}

export const ROUTER_CALLS = { addAddress, listRoutingChains, moveAddressLast, readHosts, removeAddress };
