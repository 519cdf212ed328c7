/** The address tables of kernel bridges and vxlan devices, over rtnetlink. */
import { type Mac, readMac, ZERO_MAC } from "../../base/wire/mac.js";
import { macBytes, u16, u32, u8 } from "./bytes.js";
import { unless } from "./errors.js";
import type { Closable } from "./native.js";
import { attribute, attributes, type NetlinkMessage } from "./netlink-message.js";
import { NLM_F_CREATE, NLM_F_REPLACE, sharedNetlink, subscribe } from "./netlink.js";

const Message = { new: 28, delete: 29, get: 30 } as const;
const Nda = { destination: 1, mac: 2, vlan: 5, master: 9 } as const;
const Nud = { reachable: 0x02, permanent: 0x80 } as const;
const Ntf = { master: 0x04, externallyLearned: 0x10 } as const;
const AF_BRIDGE = 7;
const RTNLGRP_NEIGH = 3;
const HEADER = 12;
const RECEIVE_BUFFER = 2 ** 25;
/** The entry has moved meanwhile, or its port has gone or left the bridge. */
const HARMLESS = ["ENOENT", "ENODEV", "EOPNOTSUPP"];

/** A station on a bridge's port. */
export interface BridgeStation {
  ifindex: number;
  mac: Mac;
  present: boolean;
}

/** A remote tunnel endpoint to which a vxlan device floods. */
export interface FloodTarget {
  ifindex: number;
  endpoint: string;
  present: boolean;
}

export type BridgeEntry = BridgeStation | FloodTarget;

/** Leaves out the ports' own addresses, and the copies that a bridge keeps for its default VLAN. */
function decode({ type, payload }: NetlinkMessage): BridgeEntry[] {
  if (payload.length < HEADER || payload.readUInt8(0) !== AF_BRIDGE) return [];
  const found = attributes(payload.subarray(HEADER));
  const [octets, destination] = [found.get(Nda.mac), found.get(Nda.destination)];
  if (octets?.length !== 6 || found.has(Nda.vlan)) return [];
  const [ifindex, mac, present] = [payload.readInt32LE(4), readMac(octets, 0), type === Message.new];
  if (found.has(Nda.master))
    return payload.readUInt16LE(8) & Nud.permanent ? [] : [{ ifindex, mac, present }];
  return mac === ZERO_MAC && destination?.length === 4
    ? [{ ifindex, endpoint: destination.join("."), present }]
    : [];
}

/** The entries of these ports. */
export function listBridgeEntries(ports: ReadonlySet<number>): BridgeEntry[] {
  return sharedNetlink("route")
    .dump(Message.get, [u32(AF_BRIDGE, 0, 0)])
    .flatMap(decode)
    .filter(({ ifindex }) => ports.has(ifindex));
}

/** The entries are marked as externally learned, so they do not age. One is removed only from the port given. */
export function writeBridgeEntries(stations: readonly BridgeStation[]): void {
  for (const { ifindex, mac, present } of stations) {
    const flags = Ntf.master | (present ? Ntf.externallyLearned : 0);
    const parts = [
      u32(AF_BRIDGE, ifindex),
      u16(Nud.reachable),
      u8(flags),
      u8(0),
      attribute(Nda.mac, macBytes(mac)),
    ];
    const [type, mode] = present ? [Message.new, NLM_F_CREATE | NLM_F_REPLACE] : [Message.delete, 0];
    unless(HARMLESS, () => sharedNetlink("route").request(type, parts, mode));
  }
}

export function watchBridgeEntries(
  onChanges: (entries: BridgeEntry[]) => void,
  onOverrun: () => void,
): Closable {
  return subscribe({
    protocol: "route",
    groups: [RTNLGRP_NEIGH],
    receiveBuffer: RECEIVE_BUFFER,
    onOverrun,
    onMessages: (messages) => onChanges(messages.flatMap(decode)),
  });
}
