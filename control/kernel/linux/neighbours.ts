/** The kernel's ARP and neighbour discovery tables, over rtnetlink. */
import { type Mac, readMac } from "../../base/wire/mac.js";
import { macBytes, u16, u32, u8 } from "./bytes.js";
import { unless } from "./errors.js";
import type { Closable } from "./native.js";
import { attribute, attributes } from "./netlink-message.js";
import { NLM_F_CREATE, NLM_F_REPLACE, sharedNetlink, subscribe } from "./netlink.js";

const Message = { new: 28, delete: 29, get: 30 } as const;
const Nda = { address: 1, mac: 2 } as const;
const Nud = { reachable: 0x02, stale: 0x04, delay: 0x08, probe: 0x10, noarp: 0x40, permanent: 0x80 } as const;
const Ntf = { use: 0x01, externallyLearned: 0x10 } as const;
const AF_INET = 2;
const AF_INET6 = 10;
const RTNLGRP_NEIGH = 3;
const HEADER = 12;
/** The entry or its interface has gone meanwhile, or the table is full. */
const HARMLESS = ["ENOENT", "ENODEV", "EINVAL", "ENOBUFS", "EAFNOSUPPORT"];

export interface NeighbourName {
  ifindex: number;
  address: Buffer;
}

export interface Neighbour extends NeighbourName {
  /** Null while it is unresolved. */
  mac: Mac | null;
  reachable: boolean;
  /** Set by a user or by a routing daemon, and so not ours to touch. */
  fixed: boolean;
}

function decode(payload: Buffer): Neighbour[] {
  const found = attributes(payload.subarray(HEADER));
  const [address, mac] = [found.get(Nda.address), found.get(Nda.mac)];
  if (address === undefined || ![AF_INET, AF_INET6].includes(payload.readUInt8(0))) return [];
  const state = payload.readUInt16LE(8);
  const resolved = state & (Nud.reachable | Nud.stale | Nud.delay | Nud.probe | Nud.permanent);
  return [
    {
      ifindex: payload.readInt32LE(4),
      address,
      mac: resolved && mac?.length === 6 ? readMac(mac, 0) : null,
      reachable: state === Nud.reachable,
      fixed: (state & (Nud.noarp | Nud.permanent) || payload.readUInt8(10) & Ntf.externallyLearned) !== 0,
    },
  ];
}

function encode({ ifindex, address }: NeighbourName, state = 0, flags = 0): Buffer[] {
  const family = address.length === 4 ? AF_INET : AF_INET6;
  return [u32(family, ifindex), u16(state), u8(flags), u8(0), attribute(Nda.address, address)];
}

export function listNeighbours(): Neighbour[] {
  return sharedNetlink("route")
    .dump(Message.get, [u32(0, 0, 0)])
    .flatMap(({ payload }) => decode(payload));
}

function getNeighbour(name: NeighbourName): Neighbour | undefined {
  const replies = unless(HARMLESS, () => sharedNetlink("route").request(Message.get, encode(name)));
  return replies?.flatMap(({ payload }) => decode(payload))[0];
}

/**
 * Installs stale entries, which the kernel uses at once and checks by itself soon after. An entry that is resolved
 * is changed only if `replace` is set, and a fixed one never.
 */
export function offerNeighbours(offers: readonly (NeighbourName & { mac: Mac; replace: boolean })[]): void {
  for (const { mac, replace, ...name } of offers) {
    const known = getNeighbour(name);
    if (known !== undefined && (known.fixed || known.mac === mac || (known.mac !== null && !replace)))
      continue;
    const parts = [...encode(name, Nud.stale), attribute(Nda.mac, macBytes(mac))];
    unless(HARMLESS, () => sharedNetlink("route").request(Message.new, parts, NLM_F_CREATE | NLM_F_REPLACE));
  }
}

/** As if the kernel had sent each a packet. */
export function useNeighbours(names: readonly NeighbourName[]): void {
  for (const name of names)
    unless(HARMLESS, () => sharedNetlink("route").request(Message.new, encode(name, 0, Ntf.use)));
}

/** An entry that has been removed comes as an unresolved one. */
export function watchNeighbours(
  onChanges: (neighbours: Neighbour[]) => void,
  onOverrun: () => void,
): Closable {
  return subscribe({
    protocol: "route",
    groups: [RTNLGRP_NEIGH],
    onOverrun,
    onMessages: (messages) =>
      onChanges(
        messages.flatMap(({ type, payload }) => {
          if (type === Message.delete)
            return decode(payload).map((gone) => ({ ...gone, mac: null, reachable: false }));
          return type === Message.new ? decode(payload) : [];
        }),
      ),
  });
}
