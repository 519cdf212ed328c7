/** Finds the payload behind Ethernet's header, or behind the one that Linux makes up for `tcpdump -i any`. */
import { EtherType, VLAN_TAG } from "../../base/wire/ethernet.js";
import { type Mac, readMac } from "../../base/wire/mac.js";
import { LinkType, type Packet } from "./packet.js";

interface Layout {
  length: number;
  destination: number | null;
  source: number;
  etherType: number;
}

const LAYOUTS = new Map<number, Layout>([
  [LinkType.ethernet, { length: 14, destination: 0, source: 6, etherType: 12 }],
  [LinkType.linuxCooked, { length: 16, destination: null, source: 6, etherType: 14 }],
  [LinkType.linuxCooked2, { length: 20, destination: null, source: 12, etherType: 0 }],
]);

export interface LinkLayer {
  source: Mac;
  destination: Mac | null;
  /** Of the innermost tag. */
  vlan: number | null;
  etherType: number;
  payload: Buffer;
}

export function knowsLinkType(linkType: number): boolean {
  return LAYOUTS.has(linkType);
}

export function linkLayerOf({ linkType, frame }: Packet): LinkLayer | null {
  const layout = LAYOUTS.get(linkType);
  if (!layout || frame.length < layout.length) return null;
  let etherType = frame.readUInt16BE(layout.etherType);
  let vlan = null;
  let at = layout.length;
  for (
    ;
    (etherType === EtherType.cTag || etherType === EtherType.sTag) && at + VLAN_TAG <= frame.length;
    at += VLAN_TAG
  ) {
    vlan = frame.readUInt16BE(at) & 0xfff;
    etherType = frame.readUInt16BE(at + 2);
  }
  const destination = layout.destination === null ? null : readMac(frame, layout.destination);
  return { source: readMac(frame, layout.source), destination, vlan, etherType, payload: frame.subarray(at) };
}
