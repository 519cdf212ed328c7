/** The ethtool ioctl. It works on any socket, and acts in that socket's namespace. */
import { readCString, u32 } from "./bytes.js";
import { unless } from "./errors.js";
import { native } from "./native.js";
import { type Netlink, sharedNetlink } from "./netlink.js";

const Command = {
  settings: 0x01,
  driverInfo: 0x03,
  strings: 0x1b,
  stringCount: 0x37,
  getFeatures: 0x3a,
  setFeatures: 0x3b,
} as const;
const ETH_SS_FEATURES = 4;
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

export function driverName(name: string, netlink = sharedNetlink("route")): string | null {
  const reply = unless(NO_ANSWER, () => ask(netlink, name, [Command.driverInfo], 196));
  return reply === null ? null : readCString(reply.subarray(4, 4 + STRING_LENGTH));
}

/** The kernel has one list for all interfaces. */
let knownFeatures: string[] | undefined;

function featureNames(netlink: Netlink, name: string): string[] {
  if (knownFeatures !== undefined) return knownFeatures;
  const count = ask(netlink, name, [Command.stringCount, 0, 1 << ETH_SS_FEATURES, 0], 20).readUInt32LE(16);
  const reply = ask(netlink, name, [Command.strings, ETH_SS_FEATURES, count], 12 + count * STRING_LENGTH);
  return (knownFeatures = Array.from({ length: count }, (_, index) =>
    readCString(reply.subarray(12 + index * STRING_LENGTH, 12 + (index + 1) * STRING_LENGTH)),
  ));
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
