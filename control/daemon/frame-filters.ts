/** Which frames the daemon's sockets take. On the tc path every data frame passes these too. */
import { ETHERNET_HEADER, EtherType } from "../base/wire/ethernet.js";
import { PEER_KINDS, PEER_LINK_VERSION, type PeerKind } from "../base/wire/peer-link.js";
import { macBytes } from "../kernel/linux/bytes.js";
import {
  ACCEPT,
  etherTypeFilter,
  type FilterInstruction,
  Op,
  REJECT,
} from "../kernel/linux/socket-filter.js";
import { MSLACP_GROUP } from "../protocols/mslacp/packets.js";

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

/** MSLACP's EtherType is one that anybody may use, so away from peer links only its group address counts. */
export const PORT_FILTER = etherTypeFilter(EVERYWHERE, [
  [Op.jumpIfEqual, 0, 5, EtherType.mslacp],
  [Op.loadWord, 0, 0, 0],
  [Op.jumpIfEqual, 0, 3, macBytes(MSLACP_GROUP).readUInt32BE(0)],
  [Op.loadHalf, 0, 0, 4],
  [Op.jumpIfEqual, 0, 1, macBytes(MSLACP_GROUP).readUInt16BE(4)],
  ACCEPT,
  REJECT,
]);

export const PEER_LINK_FILTER = etherTypeFilter(
  [...EVERYWHERE, EtherType.mslacp],
  peerKinds("host-sync", "channel"),
);

export const ECHO_FILTER = etherTypeFilter([], peerKinds("echo"));
