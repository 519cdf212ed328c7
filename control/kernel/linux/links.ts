/** Network interfaces, over rtnetlink. Each function takes another namespace's socket as its last argument. */
import { type Mac, readMac, ZERO_MAC } from "../../base/wire/mac.js";
import { cString, macBytes, readCString, u32, u8 } from "./bytes.js";
import { unless } from "./errors.js";
import type { Closable } from "./native.js";
import { attribute, attributes, nested } from "./netlink-message.js";
import { type Netlink, NLM_F_CREATE, NLM_F_EXCL, sharedNetlink, subscribe } from "./netlink.js";

const Message = { new: 16, delete: 17, get: 18, set: 19 } as const;
const Ifla = {
  address: 1,
  name: 3,
  mtu: 4,
  link: 5,
  master: 10,
  linkInfo: 18,
  alias: 20,
  familySpecific: 26,
  virtualFunctions: 21,
  extMask: 29,
  linkNetnsId: 37,
  xdp: 43,
  targetNetnsId: 46,
  carrierUpCount: 47,
  carrierDownCount: 48,
  maxMtu: 51,
  permanentAddress: 54,
} as const;
const Info = { kind: 1, data: 2, masterKind: 4 } as const;
const Xdp = { attached: 2, programId: 4 } as const;
const Iff = { up: 0x1, noarp: 0x80, promiscuous: 0x100, lowerUp: 0x10000 } as const;
const XDP_MODES = [undefined, "native", "generic", "offload", "multiple"] as const;
const ADDRESS_GENERATION = { eui64: 0, none: 1 } as const;

const Nsid = { get: 90, header: 4, id: 1 } as const;
const HEADER = 16;
const AF_INET6 = 10;
const ARPHRD_ETHER = 1;
const IFLA_INET6_ADDR_GEN_MODE = 8;
const RTNLGRP_LINK = 1;
const VETH_INFO_PEER = 1;
const SKIP_STATISTICS = attribute(Ifla.extMask, u32(1 << 3));
const WITH_VIRTUAL_FUNCTIONS = attribute(Ifla.extMask, u32((1 << 3) | 1));

export interface Link {
  name: string;
  ifindex: number;
  ethernet: boolean;
  /** Administratively. */
  up: boolean;
  /** Up, and with carrier. */
  carrier: boolean;
  /** How often it has lost carrier, and gained it. */
  carrierLosses: number;
  carrierGains: number;
  promiscuous: boolean;
  noarp: boolean;
  mac: Mac;
  /** The address that the hardware came with. */
  permanentMac: Mac | null;
  mtu: number;
  maxMtu: number | null;
  /** Such as "veth" or "bridge"; null for hardware. */
  kind: string | null;
  /** The ifindex and kind of the bond or bridge that it belongs to. */
  master: number | null;
  masterKind: string | null;
  alias: string | null;
  /** The ifindex of its lower device or veth peer, or else its own. */
  iflink: number;
  /** Whether `iflink` counts in another namespace. */
  iflinkElsewhere: boolean;
  /** With programs in several modes, the id is 0. */
  xdp: { mode: NonNullable<(typeof XDP_MODES)[number]>; programId: number } | null;
}

export interface LinkSettings {
  up?: boolean;
  promiscuous?: boolean;
  noarp?: boolean;
  mtu?: number;
  mac?: Mac;
  alias?: string;
  /** How the IPv6 link-local address is made. It takes effect before `up`, and is ignored without IPv6. */
  addressGeneration?: keyof typeof ADDRESS_GENERATION;
}

const text = (value?: Buffer): string | null => (value === undefined ? null : readCString(value));
const word = (value?: Buffer): number | null => value?.readUInt32LE(0) ?? null;
const address = (value?: Buffer): Mac | null => (value?.length === 6 ? readMac(value, 0) : null);

function decodeLink(payload: Buffer): Link {
  const ifindex = payload.readInt32LE(4);
  const flags = payload.readUInt32LE(8);
  const found = attributes(payload.subarray(HEADER));
  const info = attributes(found.get(Ifla.linkInfo));
  const xdp = attributes(found.get(Ifla.xdp));
  const mode = XDP_MODES[xdp.get(Xdp.attached)?.readUInt8(0) ?? 0];
  return {
    name: text(found.get(Ifla.name)) ?? "",
    ifindex,
    ethernet: payload.readUInt16LE(2) === ARPHRD_ETHER,
    up: (flags & Iff.up) !== 0,
    carrier: (flags & Iff.lowerUp) !== 0,
    carrierLosses: word(found.get(Ifla.carrierDownCount)) ?? 0,
    carrierGains: word(found.get(Ifla.carrierUpCount)) ?? 0,
    promiscuous: (flags & Iff.promiscuous) !== 0,
    noarp: (flags & Iff.noarp) !== 0,
    mac: address(found.get(Ifla.address)) ?? ZERO_MAC,
    permanentMac: address(found.get(Ifla.permanentAddress)),
    mtu: word(found.get(Ifla.mtu)) ?? 0,
    maxMtu: word(found.get(Ifla.maxMtu)) || null,
    kind: text(info.get(Info.kind)),
    master: word(found.get(Ifla.master)),
    masterKind: text(info.get(Info.masterKind)),
    alias: text(found.get(Ifla.alias)),
    iflink: word(found.get(Ifla.link)) ?? ifindex,
    iflinkElsewhere: found.has(Ifla.linkNetnsId),
    xdp: mode === undefined ? null : { mode, programId: word(xdp.get(Xdp.programId)) ?? 0 },
  };
}

/** A struct ifinfomsg and the attributes for these settings. */
function encodeLink(ifindex: number, settings: LinkSettings & { name?: string } = {}): Buffer[] {
  let flags = 0;
  let changed = 0;
  for (const flag of ["up", "promiscuous", "noarp"] as const) {
    if (settings[flag] !== undefined) changed |= Iff[flag];
    if (settings[flag] === true) flags |= Iff[flag];
  }
  const parts = [u32(0, ifindex, flags, changed)];
  if (settings.name !== undefined) parts.push(attribute(Ifla.name, cString(settings.name)));
  if (settings.mtu !== undefined) parts.push(attribute(Ifla.mtu, u32(settings.mtu)));
  if (settings.mac !== undefined) parts.push(attribute(Ifla.address, macBytes(settings.mac)));
  if (settings.alias !== undefined) parts.push(attribute(Ifla.alias, Buffer.from(settings.alias)));
  return parts;
}

export function listLinks(netlink = sharedNetlink("route")): Link[] {
  return netlink
    .dump(Message.get, [...encodeLink(0), SKIP_STATISTICS])
    .map(({ payload }) => decodeLink(payload));
}

/** The links of the other network namespaces that this one has a number for, as it has for any that it gave a link to. */
export function listLinksElsewhere(netlink = sharedNetlink("route")): Link[] {
  return netlink
    .dump(Nsid.get, [u32(0)])
    .flatMap(({ payload }) => attributes(payload.subarray(Nsid.header)).get(Nsid.id) ?? [])
    .map((id) => [...encodeLink(0), SKIP_STATISTICS, attribute(Ifla.targetNetnsId, id)])
    .flatMap((query) => unless(["EINVAL", "EACCES"], () => netlink.dump(Message.get, query)) ?? [])
    .map(({ payload }) => decodeLink(payload));
}

/** How many SR-IOV virtual functions a NIC has been given. */
export function virtualFunctions(ifindex: number, netlink = sharedNetlink("route")): number {
  const [reply] = netlink.request(Message.get, [...encodeLink(ifindex), WITH_VIRTUAL_FUNCTIONS]);
  return word(attributes(reply?.payload.subarray(HEADER)).get(Ifla.virtualFunctions)) ?? 0;
}

/** By name or by ifindex. Null if there is none. */
export function getLink(which: string | number, netlink: Netlink = sharedNetlink("route")): Link | null {
  const query = typeof which === "number" ? encodeLink(which) : encodeLink(0, { name: which });
  const reply = unless(["ENODEV"], () => netlink.request(Message.get, [...query, SKIP_STATISTICS]))?.[0];
  return reply === undefined ? null : decodeLink(reply.payload);
}

export function setLink(ifindex: number, settings: LinkSettings, netlink = sharedNetlink("route")): void {
  if (settings.addressGeneration !== undefined) {
    const mode = attribute(IFLA_INET6_ADDR_GEN_MODE, u8(ADDRESS_GENERATION[settings.addressGeneration]));
    const request = [...encodeLink(ifindex), nested(Ifla.familySpecific, nested(AF_INET6, mode))];
    unless(["EAFNOSUPPORT"], () => netlink.request(Message.set, request));
  }
  netlink.request(Message.set, encodeLink(ifindex, settings));
}

export type VethEnd = { name: string } & Pick<LinkSettings, "mac" | "mtu">;

/** Both ends start down. */
export function createVeth(end: VethEnd, peer: VethEnd, netlink = sharedNetlink("route")): void {
  const data = nested(Info.data, attribute(VETH_INFO_PEER, ...encodeLink(0, peer)));
  const info = nested(Ifla.linkInfo, attribute(Info.kind, cString("veth")), data);
  netlink.request(Message.new, [...encodeLink(0, end), info], NLM_F_CREATE | NLM_F_EXCL);
}

/** Does nothing if it is gone already. */
export function deleteLink(ifindex: number, netlink = sharedNetlink("route")): void {
  unless(["ENODEV"], () => netlink.request(Message.delete, encodeLink(ifindex)));
}

export interface LinkChange {
  link: Link;
  removed: boolean;
}

export function watchLinks(onChanges: (changes: LinkChange[]) => void, onOverrun: () => void): Closable {
  return subscribe({
    protocol: "route",
    groups: [RTNLGRP_LINK],
    onOverrun,
    onMessages: (messages) =>
      onChanges(
        messages
          // A bridge reports on its ports in this group too, under its own address family.
          .filter(({ payload }) => payload.readUInt8(0) === 0)
          .map(({ type, payload }) => ({ link: decodeLink(payload), removed: type === Message.delete })),
      ),
  });
}
