/** The IP addresses of interfaces, and whether they forward, over rtnetlink. */
import { u32, u8 } from "./bytes.js";
import { unless } from "./errors.js";
import type { Closable } from "./native.js";
import { attribute, attributes, nested } from "./netlink-message.js";
import { NLM_F_CREATE, NLM_F_REPLACE, sharedNetlink, subscribe } from "./netlink.js";
import { AddressFamily } from "./route-messages.js";

const Message = { setLink: 19, new: 20, delete: 21, get: 22, getSettings: 82 } as const;
const Ifa = { address: 1, local: 2, lifetimes: 6, protocol: 11 } as const;
const Flag = { noDad: 0x02, dadFailed: 0x08, tentative: 0x40 } as const;
const Setting = { ifindex: 1, forwarding: 2 } as const;
const Group = { links: 1, ipv4: 5, ipv6: 9, ipv4Settings: 24, ipv6Settings: 25 } as const;
const IFLA_AF_SPEC = 26;
const IFLA_INET_CONF = 1;
const PROMOTE_SECONDARIES = 20;
const HEADER = 8;
const FOREVER = 0xffff_ffff;
/** Marks the addresses that xlag has set, so that any later daemon can tell them from those of other tools. */
const OUR_PROTOCOL = 120;

export interface InterfaceAddress {
  ifindex: number;
  address: Buffer;
  prefixLength: number;
}

export interface ListedAddress extends InterfaceAddress {
  /** xlag set it. */
  ours: boolean;
  /** Duplicate address detection found it in use, so the kernel does not answer for it. */
  duplicate: boolean;
  tentative: boolean;
}

const familyOf = (address: Buffer): number =>
  address.length === 4 ? AddressFamily.ipv4 : AddressFamily.ipv6;

/** In the kernel's order. Tentative addresses are listed too. */
export function listAddresses(): ListedAddress[] {
  return sharedNetlink("route")
    .dump(Message.get, [u32(0, 0)])
    .flatMap(({ payload }) => {
      const found = attributes(payload.subarray(HEADER));
      const address = found.get(Ifa.local) ?? found.get(Ifa.address);
      if (address?.length !== 4 && address?.length !== 16) return [];
      return {
        ifindex: payload.readUInt32LE(4),
        address,
        prefixLength: payload.readUInt8(1),
        ours: found.get(Ifa.protocol)?.[0] === OUR_PROTOCOL,
        duplicate: (payload.readUInt8(2) & Flag.dadFailed) !== 0,
        tentative: (payload.readUInt8(2) & Flag.tentative) !== 0,
      };
    });
}

function encode({ ifindex, address, prefixLength }: InterfaceAddress, flags = 0): Buffer[] {
  return [
    Buffer.of(familyOf(address), prefixLength, flags, 0),
    u32(ifindex),
    attribute(Ifa.local, address),
    attribute(Ifa.address, address),
  ];
}

/**
 * Adds the address, or takes it over. An IPv6 address that is `shared` is meant to be a duplicate, and is
 * deprecated so that the machine's own sessions prefer any other.
 */
export function addAddress(address: InterfaceAddress, shared: boolean): void {
  const sharedIpv6 = shared && address.address.length === 16;
  const parts = [
    ...encode(address, sharedIpv6 ? Flag.noDad : 0),
    attribute(Ifa.lifetimes, u32(sharedIpv6 ? 0 : FOREVER, FOREVER, 0, 0)),
    attribute(Ifa.protocol, u8(OUR_PROTOCOL)),
  ];
  sharedNetlink("route").request(Message.new, parts, NLM_F_CREATE | NLM_F_REPLACE);
}

/** Removes this address alone. Left to itself, the kernel removes a subnet's other IPv4 addresses with its first. */
export function removeAddress(address: InterfaceAddress): void {
  const netlink = sharedNetlink("route");
  const promote = nested(AddressFamily.ipv4, nested(IFLA_INET_CONF, attribute(PROMOTE_SECONDARIES, u32(1))));
  unless(["ENODEV", "EADDRNOTAVAIL"], () => {
    if (address.address.length === 4)
      netlink.request(Message.setLink, [u32(0, address.ifindex, 0, 0), nested(IFLA_AF_SPEC, promote)]);
    netlink.request(Message.delete, encode(address));
  });
}

/** Puts a shared address behind the interface's others. It is one call, so that the gap is microseconds. */
export function moveAddressLast(address: InterfaceAddress): void {
  removeAddress(address);
  addAddress(address, true);
}

/** IPv4 forwards by a setting of the interface that takes a packet in, and IPv6 by one for the whole machine. */
export function forwardingOf(ifindex: number): { ipv4: boolean; ipv6: boolean } {
  const forwards = (family: number, index: number): boolean => {
    const question = [u32(family), attribute(Setting.ifindex, u32(index))];
    const [reply] =
      unless(["ENODEV", "EINVAL", "EOPNOTSUPP"], () =>
        sharedNetlink("route").request(Message.getSettings, question),
      ) ?? [];
    return Boolean(attributes(reply?.payload.subarray(4)).get(Setting.forwarding)?.readUInt32LE(0));
  };
  const ALL_INTERFACES = 0xffff_ffff;
  return { ipv4: forwards(AddressFamily.ipv4, ifindex), ipv6: forwards(AddressFamily.ipv6, ALL_INTERFACES) };
}

/** Calls back when an address, a link or a forwarding setting may have changed. */
export function watchAddresses(onChange: () => void): Closable {
  return subscribe({
    protocol: "route",
    groups: Object.values(Group),
    onMessages: onChange,
    onOverrun: onChange,
  });
}
