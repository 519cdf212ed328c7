/** Which frames the sockets of peer links take. On the tc path every data frame passes these too. */
import { ETHERNET_HEADER, EtherType } from "../base/wire/ethernet.js";
import { PEER_KINDS, PEER_LINK_VERSION, type PeerKind } from "../base/wire/peer-link.js";
import {
  ACCEPT,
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

export const PEER_LINK_FILTER = etherTypeFilter(
  [...EVERYWHERE, EtherType.mslacp],
  peerKinds("host-sync", "channel", "trial-echo"),
);

export const ECHO_FILTER = etherTypeFilter([], peerKinds("echo"));
