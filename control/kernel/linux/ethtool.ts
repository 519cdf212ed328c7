/** The ethtool ioctl. It works on any socket, and acts in that socket's namespace. */
import { readCString, u32 } from "./bytes.js";
import { unless } from "./errors.js";
import { native } from "./native.js";
import { type Netlink, sharedNetlink } from "./netlink.js";
import { pageSize } from "./page-size.js";

const Command = {
  settings: 0x01,
  driverInfo: 0x03,
  strings: 0x1b,
  privateFlags: 0x27,
  stringCount: 0x37,
  getFeatures: 0x3a,
  setFeatures: 0x3b,
  channels: 0x3c,
} as const;
const ETH_SS_PRIV_FLAGS = 2;
const ETH_SS_FEATURES = 4;
/** The offsets of fields in a struct ethtool_channels and a struct ethtool_drvinfo, and their sizes. */
const Channels = { receive: 20, combined: 32, size: 36 } as const;
const DriverInfo = { driver: 4, size: 196 } as const;
const STRING_LENGTH = 32;
const SPEED_UNKNOWN = 0xffffffff;
const DUPLEX_HALF = 0;
const NO_ANSWER = ["EOPNOTSUPP", "ENOTSUP", "ENODEV", "EINVAL", "EIO", "EBUSY", "EAGAIN", "ENETDOWN"];

function ask(netlink: Netlink, name: string, words: number[], size: number): Buffer {
  const command = Buffer.concat([u32(...words)], size);
  native.ethtool(netlink.fd, name, command);
  return command;
}

/** Speed is in Mbit/s. A driver that does not say counts as full duplex. */
export function linkSpeed(
  name: string,
  netlink = sharedNetlink("route"),
): { speed: number | null; fullDuplex: boolean } {
  const reply = unless(NO_ANSWER, () => ask(netlink, name, [Command.settings], 44));
  if (reply === null) return { speed: null, fullDuplex: true };
  const speed = reply.readUInt16LE(12) + reply.readUInt16LE(28) * 0x10000;
  if (speed === 0 || speed === SPEED_UNKNOWN) return { speed: null, fullDuplex: true };
  return { speed, fullDuplex: reply.readUInt8(14) !== DUPLEX_HALF };
}

/** A driver that does not say counts as having one. */
export function receiveQueues(name: string, netlink = sharedNetlink("route")): number {
  const reply = unless(NO_ANSWER, () => ask(netlink, name, [Command.channels], Channels.size));
  return (reply && reply.readUInt32LE(Channels.receive) + reply.readUInt32LE(Channels.combined)) || 1;
}

function strings(netlink: Netlink, name: string, set: number): string[] {
  const count = ask(netlink, name, [Command.stringCount, 0, 1 << set, 0], 20).readUInt32LE(16);
  if (count === 0) return [];
  const reply = ask(netlink, name, [Command.strings, set, count], 12 + count * STRING_LENGTH);
  return Array.from({ length: count }, (_, index) =>
    readCString(reply.subarray(12 + index * STRING_LENGTH, 12 + (index + 1) * STRING_LENGTH)),
  );
}

function privateFlags(netlink: Netlink, name: string): Record<string, boolean> {
  const names = strings(netlink, name, ETH_SS_PRIV_FLAGS).slice(0, 32);
  if (names.length === 0) return {};
  const bits = ask(netlink, name, [Command.privateFlags], 8).readUInt32LE(4);
  return Object.fromEntries(names.map((flag, index) => [flag, ((bits >>> index) & 1) === 1]));
}

/** What decides how an interface treats frames, beyond what rtnetlink tells. */
export interface Nic {
  /** Empty if it does not say. */
  driver: string;
  /** The driver's private flags. */
  flags: Record<string, boolean>;
  /** The kernel's, by which drivers lay out their buffers. */
  pageSize: number;
}

export function readNic(name: string, netlink = sharedNetlink("route")): Nic {
  const info = unless(NO_ANSWER, () => ask(netlink, name, [Command.driverInfo], DriverInfo.size));
  return {
    driver: info === null ? "" : readCString(info.subarray(DriverInfo.driver)),
    flags: unless(NO_ANSWER, () => privateFlags(netlink, name)) ?? {},
    pageSize: pageSize(),
  };
}

/** The kernel has one list for all interfaces. */
let knownFeatures: string[] | undefined;

function featureNames(netlink: Netlink, name: string): string[] {
  return (knownFeatures ??= strings(netlink, name, ETH_SS_FEATURES));
}

export interface Feature {
  active: boolean;
  changeable: boolean;
}

/** By the kernel's names, such as "rx-gro", "rx-vlan-hw-parse" and "tx-checksum-ip-generic". */
export function getFeatures(name: string, netlink = sharedNetlink("route")): Map<string, Feature> {
  const names = featureNames(netlink, name);
  const blocks = Math.ceil(names.length / 32);
  const reply = ask(netlink, name, [Command.getFeatures, blocks], 8 + 16 * blocks);
  const bit = (index: number, field: number): boolean =>
    ((reply.readUInt32LE(8 + 16 * (index >> 5) + field) >>> (index & 31)) & 1) === 1;
  return new Map(names.map((each, index) => [each, { changeable: bit(index, 0), active: bit(index, 8) }]));
}

/** Returns the features that did not end up as wanted. One that the kernel does not know counts as off. */
export function setFeatures(
  name: string,
  wanted: Readonly<Record<string, boolean>>,
  netlink = sharedNetlink("route"),
): string[] {
  const names = featureNames(netlink, name);
  const before = getFeatures(name, netlink);
  const blocks = Math.ceil(names.length / 32);
  const command = Buffer.concat([u32(Command.setFeatures, blocks)], 8 + 8 * blocks);
  const setBit = (index: number, field: number): void => {
    const at = 8 + 8 * (index >> 5) + field + ((index & 31) >> 3);
    command.writeUInt8(command.readUInt8(at) | (1 << (index & 7)), at);
  };
  for (const [feature, on] of Object.entries(wanted)) {
    if (before.get(feature)?.changeable !== true) continue;
    setBit(names.indexOf(feature), 0);
    if (on) setBit(names.indexOf(feature), 4);
  }
  native.ethtool(netlink.fd, name, command);
  const after = getFeatures(name, netlink);
  return Object.keys(wanted).filter((feature) => (after.get(feature)?.active ?? false) !== wanted[feature]);
}
