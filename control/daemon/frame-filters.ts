/** Which frames the sockets of peer links take. On the tc path every data frame passes these too. */
import { ETHERNET_HEADER, EtherType } from "../base/wire/ethernet.js";
import { PEER_KINDS, PEER_LINK_VERSION, type PeerKind } from "../base/wire/peer-link.js";
import { native } from "../kernel/linux/native.js";
import type { PacketSocket } from "../kernel/linux/packet-socket.js";
import {
  ACCEPT,
  encodeFilter,
  etherTypeFilter,
  type FilterInstruction,
  Op,
  REJECT,
} from "../kernel/linux/socket-filter.js";

const EVERYWHERE = [EtherType.slow, EtherType.lldp, EtherType.drcp];

function peerKinds(...kinds: PeerKind[]): FilterInstruction[] {
  return [
    [Op.jumpIfEqual, 0, kinds.length + 1, EtherType.peerLink],
    [Op.loadByte, 0, 0, ETHERNET_HEADER],
    ...kinds.map((kind, place): FilterInstruction => [
      Op.jumpIfEqual,
      kinds.length - place,
      0,
      (PEER_LINK_VERSION << 4) | PEER_KINDS.indexOf(kind),
    ]),
    REJECT,
    ACCEPT,
  ];
}

const PEER_LINK_FILTER = etherTypeFilter(
  [...EVERYWHERE, EtherType.mslacp],
  peerKinds("host-sync", "channel", "trial-echo"),
);

const ECHO_FILTER = etherTypeFilter([], peerKinds("echo"));

/** Loads from these offsets give the outer tag, which the kernel has taken off. */
const Tag = { tci: 0xfffff02c, present: 0xfffff030, type: 0xfffff03c } as const;
const AND = 0x54;

/** Frames with the C-tag of `vlan` go to `filter`, and all others to `otherwise`. */
function byVlan(
  vlan: number,
  filter: FilterInstruction[],
  otherwise: FilterInstruction[],
): FilterInstruction[] {
  return [
    [Op.loadWord, 0, 0, Tag.present],
    [Op.jumpIfEqual, filter.length + 5, 0, 0],
    [Op.loadWord, 0, 0, Tag.type],
    [Op.jumpIfEqual, 0, filter.length + 3, EtherType.cTag],
    [Op.loadWord, 0, 0, Tag.tci],
    [AND, 0, 0, 0xfff],
    [Op.jumpIfEqual, 0, filter.length, vlan],
    ...filter,
    ...otherwise,
  ];
}

/** To 01-80-C2-00-00-0x, which only the neighbour itself can send: no switch passes these on. */
const FROM_THE_NEIGHBOUR: FilterInstruction[] = [
  [Op.loadWord, 0, 0, 0],
  [Op.jumpIfEqual, 0, 3, 0x0180c200],
  [Op.loadHalf, 0, 0, 4],
  [AND, 0, 0, 0xfff0],
  [Op.jumpIfEqual, 1, 0, 0],
  REJECT,
  ...etherTypeFilter(EVERYWHERE),
];

/**
 * A shared peer link also brings whatever the network's hosts send. So there, given its `syncVlan`, this and the next
 * take the portal's messages in that VLAN alone, and no host can forge them or crowd them out.
 */
export function peerLinkFilter(syncVlan?: number): FilterInstruction[] {
  return syncVlan === undefined ? PEER_LINK_FILTER : byVlan(syncVlan, PEER_LINK_FILTER, FROM_THE_NEIGHBOUR);
}

export function echoFilter(syncVlan?: number): FilterInstruction[] {
  return syncVlan === undefined ? ECHO_FILTER : byVlan(syncVlan, ECHO_FILTER, [REJECT]);
}

/** Puts a filter on a socket that is open, in one step. */
export function refilter({ fd }: PacketSocket, filter: readonly FilterInstruction[]): void {
  native.attachFilter(fd, encodeFilter(filter));
}
