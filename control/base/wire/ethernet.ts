import { accept, type Decoded, reject } from "./decoded.js";
import { type Mac, readMac, writeMac } from "./mac.js";

export const EtherType = {
  ipv4: 0x0800,
  arp: 0x0806,
  cTag: 0x8100,
  ipv6: 0x86dd,
  slow: 0x8809,
  sTag: 0x88a8,
  mslacp: 0x88b5,
  peerLink: 0x88b6,
  lldp: 0x88cc,
  iTag: 0x88e7,
  drcp: 0x8952,
} as const;

export const TAG_TYPES = { "c-tag": EtherType.cTag, "s-tag": EtherType.sTag } as const;
export type TagKind = keyof typeof TAG_TYPES;

export const ETHERNET_HEADER = 14;
export const VLAN_TAG = 4;
export const SHORTEST_FRAME = 60;
/** The priority in the tag of a frame from daemon to daemon. */
export const NETWORK_CONTROL = 7;

export interface EthernetFrame {
  destination: Mac;
  source: Mac;
  /** The VID of a leading tag: a C-tag, unless the function that reads or writes it says otherwise. */
  vlan: number | null;
  etherType: number;
  payload: Buffer;
}

export function decodeEthernet(frame: Buffer): Decoded<EthernetFrame> {
  return decodeWithTag(frame, "c-tag");
}

/** The EtherType that `decodeEthernet` would give, without the cost of the addresses. Null if there is none. */
export function etherTypeOf(frame: Buffer): number | null {
  const tagged = frame.length >= ETHERNET_HEADER && frame.readUInt16BE(12) === EtherType.cTag;
  const header = ETHERNET_HEADER + (tagged ? VLAN_TAG : 0);
  return frame.length < header ? null : frame.readUInt16BE(header - 2);
}

export function decodeWithTag(frame: Buffer, tag: TagKind): Decoded<EthernetFrame> {
  if (frame.length < ETHERNET_HEADER) return reject("truncated Ethernet header");
  const tagged = frame.readUInt16BE(12) === TAG_TYPES[tag];
  const header = ETHERNET_HEADER + (tagged ? VLAN_TAG : 0);
  if (frame.length < header) return reject("truncated VLAN tag");
  return accept({
    destination: readMac(frame, 0),
    source: readMac(frame, 6),
    vlan: tagged ? frame.readUInt16BE(14) & 0xfff : null,
    etherType: frame.readUInt16BE(header - 2),
    payload: frame.subarray(header),
  });
}

/** Pads to Ethernet's minimum. `priority` goes into the tag, if there is one. */
export function encodeEthernet(frame: EthernetFrame, priority = 0, tag: TagKind = "c-tag"): Buffer {
  const header = ETHERNET_HEADER + (frame.vlan === null ? 0 : VLAN_TAG);
  const bytes = Buffer.alloc(Math.max(SHORTEST_FRAME, header + frame.payload.length));
  writeMac(bytes, 0, frame.destination);
  writeMac(bytes, 6, frame.source);
  if (frame.vlan !== null) {
    bytes.writeUInt16BE(TAG_TYPES[tag], 12);
    bytes.writeUInt16BE((priority << 13) | frame.vlan, 14);
  }
  bytes.writeUInt16BE(frame.etherType, header - 2);
  frame.payload.copy(bytes, header);
  return bytes;
}
