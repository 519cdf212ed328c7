/** The encapsulation on peer links: the payload of an Ethernet frame from one system's MAC to another's. */
import { accept, type Decoded, reject } from "./decoded.js";
import { ETHERNET_HEADER, type EthernetFrame, EtherType, VLAN_TAG } from "./ethernet.js";

export const PEER_LINK_VERSION = 1;
export const PEER_HEADER = 12;
/** How far a peer link's MTU must exceed that of the ports whose frames it carries. */
export const PEER_LINK_OVERHEAD = PEER_HEADER + ETHERNET_HEADER + VLAN_TAG;
export const HOP_LIMIT = 2;
/** One flood copy names this many consecutive LAG ids. */
export const FLOOD_WINDOW = 32;

/** In the order of their codes on the wire. */
export const PEER_KINDS = [
  /** From a link of LAG `origin` to the gateway system. */
  "up",
  /** To a system that has a link in LAG `target`. */
  "down",
  /** Known unicast: for LAG `target` through its gateway, or for the receiver's FDB if `target` is 0. */
  "unicast",
  /** A flood for the receiver's own ports, and for the LAGs `target + n` with bit n set in `mask`. */
  "flood",
  /** A flood for the LAGs in `mask` alone: a further window of the same frame. */
  "flood-lags",
  /** A flood for the receiver's own ports, and for every LAG whose gateway it is. */
  "flood-gateways",
  /** A liveness probe, which the receiver's data plane answers while its lease holds. */
  "probe",
  "echo",
  /** Addresses and neighbours of host interfaces, from daemon to daemon. */
  "host-sync",
  /** The portal channel, from daemon to daemon. */
  "channel",
  /** A padded frame in the UDP envelope, which tries whether the path and the receiver's data plane take those. */
  "trial",
  /** Its answer, of the same length, in the Ethernet envelope. */
  "trial-echo",
] as const;
export type PeerKind = (typeof PEER_KINDS)[number];

export interface PeerHeader {
  kind: PeerKind;
  /** How many more systems may relay the frame. */
  hops: number;
  /** The id of the multi-chassis LAG on which the frame entered the portal, or 0. */
  origin: number;
  target: number;
  vlan: number;
  /** LAGs to flood to. In a probe, a number that the echo repeats. */
  mask: number;
}

export function encodePeerHeader(header: PeerHeader): Buffer {
  const bytes = Buffer.alloc(PEER_HEADER);
  bytes.writeUInt8((PEER_LINK_VERSION << 4) | PEER_KINDS.indexOf(header.kind), 0);
  bytes.writeUInt8(header.hops, 1);
  bytes.writeUInt16BE(header.origin, 2);
  bytes.writeUInt16BE(header.target, 4);
  bytes.writeUInt16BE(header.vlan, 6);
  bytes.writeUInt32BE(header.mask, 8);
  return bytes;
}

/** The carried frame follows the header as it entered the portal, with or without a C-tag. */
export function decodePeerHeader(payload: Buffer): Decoded<PeerHeader> {
  if (payload.length < PEER_HEADER) return reject("truncated peer-link header");
  if (payload.readUInt8(0) >> 4 !== PEER_LINK_VERSION) return reject("unknown peer-link version");
  const kind = PEER_KINDS[payload.readUInt8(0) & 0xf];
  if (kind === undefined) return reject("unknown peer-link frame kind");
  return accept({
    kind,
    hops: payload.readUInt8(1),
    origin: payload.readUInt16BE(2),
    target: payload.readUInt16BE(4),
    vlan: payload.readUInt16BE(6) & 0xfff,
    mask: payload.readUInt32BE(8),
  });
}

/** The kind of a frame in an envelope; null for any other frame. */
export function peerKindOf({ etherType, payload }: EthernetFrame): PeerKind | null {
  const header = etherType === EtherType.peerLink ? decodePeerHeader(payload) : null;
  return header?.ok ? header.value.kind : null;
}
