/** The devices of a VXLAN tunnel endpoint, over rtnetlink. They all start down. */
import { addressToOctets } from "../../base/wire/ip-address.js";
import { addAddress } from "./addresses.js";
import { cString, u32, u8 } from "./bytes.js";
import { unless } from "./errors.js";
import type { Closable } from "./native.js";
import { attribute, attributes, nested } from "./netlink-message.js";
import { NLM_F_CREATE, NLM_F_EXCL, sharedNetlink, subscribe } from "./netlink.js";

const Message = { newLink: 16, deleteLink: 17, getLink: 18, setLink: 19, deleteAddress: 21 } as const;
const Ifla = { name: 3, master: 10, linkInfo: 18, group: 27 } as const;
const Info = { kind: 1, data: 2, portData: 5 } as const;
const Vxlan = { vni: 1, local: 4, learning: 7, port: 15 } as const;
const VETH_INFO_PEER = 1;
const RTNLGRP_IPV4_IFADDR = 5;
const IFLA_BR_MCAST_SNOOPING = 23;
const IFLA_BRPORT_LEARNING = 8;
/** 4789, big-endian. */
const VXLAN_PORT = Buffer.of(0x12, 0xb5);
/** Devices are made in a link group of xlag's ("xlag" in ASCII), which tells them from others of the same name. */
const LinkGroup = { own: 0x786c6167, doomed: 0x786c6168 } as const;
const LINK_HEADER = 16;

const linkHeader = (ifindex: number): Buffer => u32(0, ifindex, 0, 0);

const newLink = (name: string): Buffer[] => [
  linkHeader(0),
  attribute(Ifla.name, cString(name)),
  attribute(Ifla.group, u32(LinkGroup.own)),
];

function create(name: string, kind: string, ...settings: Buffer[]): void {
  const info = nested(Ifla.linkInfo, attribute(Info.kind, cString(kind)), nested(Info.data, ...settings));
  const parts = [...newLink(name), info];
  sharedNetlink("route").request(Message.newLink, parts, NLM_F_CREATE | NLM_F_EXCL);
}

export function createPair(name: string, peer: string): void {
  create(name, "veth", attribute(VETH_INFO_PEER, ...newLink(peer)));
}

/** The ifindexes of the devices that were made here. */
export function listOwnDevices(): number[] {
  const groups: (number | undefined)[] = Object.values(LinkGroup);
  return sharedNetlink("route")
    .dump(Message.getLink, [linkHeader(0)])
    .filter(({ payload }) =>
      groups.includes(attributes(payload.subarray(LINK_HEADER)).get(Ifla.group)?.readUInt32LE(0)),
    )
    .map(({ payload }) => payload.readInt32LE(4));
}

/** It floods every multicast, as xlag does. */
export function createBridge(name: string): void {
  create(name, "bridge", attribute(IFLA_BR_MCAST_SNOOPING, u8(0)));
}

/** It learns nothing, and has no remote end until a routing daemon gives it some. */
export function createVxlan(name: string, vni: number, local: string): void {
  create(
    name,
    "vxlan",
    attribute(Vxlan.vni, u32(vni)),
    attribute(Vxlan.local, addressToOctets(local)),
    attribute(Vxlan.learning, u8(0)),
    attribute(Vxlan.port, VXLAN_PORT),
  );
}

/** Makes the link a port on which the bridge does not learn. */
export function joinBridge(ifindex: number, bridge: number): void {
  const netlink = sharedNetlink("route");
  netlink.request(Message.setLink, [linkHeader(ifindex), attribute(Ifla.master, u32(bridge))]);
  const settings = nested(Info.portData, attribute(IFLA_BRPORT_LEARNING, u8(0)));
  netlink.request(Message.newLink, [linkHeader(ifindex), nested(Ifla.linkInfo, settings)]);
}

/** Adds an IPv4 address with the prefix length 32, unless the link has it. */
export function addTunnelAddress(ifindex: number, address: string): void {
  addAddress({ ifindex, address: addressToOctets(address), prefixLength: 32 }, false);
}

export function watchAddressLosses(onLoss: (ifindex: number) => void, onOverrun: () => void): Closable {
  return subscribe({
    protocol: "route",
    groups: [RTNLGRP_IPV4_IFADDR],
    onOverrun,
    onMessages: (messages) => {
      for (const { type, payload } of messages)
        if (type === Message.deleteAddress) onLoss(payload.readInt32LE(4));
    },
  });
}

/** Deletes them as one group. One by one, each would wait for RCU grace periods of its own. */
export function deleteLinks(ifindexes: readonly number[]): void {
  const group = attribute(Ifla.group, u32(LinkGroup.doomed));
  const ask = (type: number, ifindex: number): unknown =>
    unless(["ENODEV"], () => sharedNetlink("route").request(type, [linkHeader(ifindex), group]));
  for (const ifindex of ifindexes) ask(Message.setLink, ifindex);
  if (ifindexes.length > 0) ask(Message.deleteLink, 0);
}
