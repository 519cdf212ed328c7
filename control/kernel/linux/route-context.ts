/** What a route lookup depends on beside the routes: links, neighbours and settings. */
import { readFileSync } from "node:fs";
import { type Mac, readMac } from "../../base/wire/mac.js";
import { readCString } from "./bytes.js";
import { unless } from "./errors.js";
import { attributes } from "./netlink-message.js";
import { AddressFamily } from "./route-messages.js";

export const LinkMessage = { new: 16, delete: 17, get: 18 } as const;
export const NeighbourMessage = { new: 28, delete: 29, get: 30 } as const;
export const AddressMessage = { new: 20, delete: 21 } as const;
export const SETTINGS_MESSAGE = 80;
/** The RTNLGRP groups of all that the kernel's choice of a next hop depends on. */
export const ROUTING_GROUPS = {
  link: 1,
  neighbour: 3,
  ipv4Address: 5,
  ipv4Route: 7,
  ipv4Rule: 8,
  ipv6Address: 9,
  ipv6Route: 11,
  ipv6Rule: 19,
  ipv4Settings: 24,
  ipv6Settings: 25,
  nextHop: 32,
};

export const LINK_HEADER = 16;
export const NEIGHBOUR_HEADER = 12;
const SETTINGS_HEADER = 4;
const LinkAttribute = { mac: 1, name: 3, mtu: 4, master: 10, info: 18 } as const;
const InfoAttribute = { masterKind: 4, memberData: 5 } as const;
const IFLA_VRF_PORT_TABLE = 1;
const NeighbourAttribute = { address: 1, mac: 2 } as const;
const SettingsAttribute = { forwarding: 2, ignoreLinkDown: 6 } as const;
/** IFF_UP, IFF_RUNNING and IFF_LOWER_UP. */
const STATE_FLAGS = 0x10041;
/** Every state but NUD_INCOMPLETE and NUD_FAILED. */
const RESOLVED = 0xde;
const NTF_PROXY = 0x08;

export interface RoutingLink {
  ifindex: number;
  name: string;
  mac: Mac | undefined;
  mtu: number;
  /** Changes whenever the kernel may change the link's routes without announcing it. */
  condition: string;
  /** The table of its VRF, "none", or "other" if it is a port of something else. */
  master: number | "none" | "other";
}

const macIn = (value?: Buffer): Mac | undefined => (value?.length === 6 ? readMac(value, 0) : undefined);

/** Null for what a bridge says about its ports. */
export function decodeRoutingLink(payload: Buffer): RoutingLink | null {
  if (payload[0] !== 0) return null;
  const found = attributes(payload.subarray(LINK_HEADER));
  const info = attributes(found.get(LinkAttribute.info));
  const inVrf = readCString(info.get(InfoAttribute.masterKind) ?? Buffer.alloc(0)) === "vrf";
  const table = inVrf ? attributes(info.get(InfoAttribute.memberData)).get(IFLA_VRF_PORT_TABLE) : undefined;
  const master = table?.readUInt32LE(0) ?? (found.has(LinkAttribute.master) ? "other" : "none");
  const mtu = found.get(LinkAttribute.mtu)?.readUInt32LE(0) ?? 0;
  return {
    ifindex: payload.readInt32LE(4),
    name: readCString(found.get(LinkAttribute.name) ?? Buffer.alloc(0)),
    mac: macIn(found.get(LinkAttribute.mac)),
    mtu,
    condition: `${payload.readUInt32LE(8) & STATE_FLAGS} ${mtu} ${master}`,
    master,
  };
}

/** `address` is a string of octets. `mac` is null unless bpf_fib_lookup would use the entry. */
export function decodeResolution(
  payload: Buffer,
): { ifindex: number; address: string; mac: Mac | null } | null {
  const found = attributes(payload.subarray(NEIGHBOUR_HEADER));
  const address = found.get(NeighbourAttribute.address)?.toString("latin1");
  const ip = payload[0] === AddressFamily.ipv4 || payload[0] === AddressFamily.ipv6;
  if (!ip || address === undefined || payload.readUInt8(10) & NTF_PROXY) return null;
  const mac = payload.readUInt16LE(8) & RESOLVED ? macIn(found.get(NeighbourAttribute.mac)) : undefined;
  return { ifindex: payload.readInt32LE(4), address, mac: mac ?? null };
}

/** Whether a message about settings says that ignore_routes_with_linkdown has changed. A new link's lists them all. */
export function changesDeadHops(payload: Buffer): boolean {
  const found = attributes(payload.subarray(SETTINGS_HEADER));
  return found.has(SettingsAttribute.ignoreLinkDown) && !found.has(SettingsAttribute.forwarding);
}

/** A number under /proc/sys/net, or null if the kernel has no such setting. */
export function readSetting(path: string): number | null {
  return unless(["ENOENT"], () => Number(readFileSync(`/proc/sys/net/${path}`, "latin1")));
}
