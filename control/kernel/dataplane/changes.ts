/**
 * The record of what attaching did to an interface, so that a later daemon can undo it. These bits are stored
 * in the pinned maps: add to them, but never renumber them.
 */
export const Change = {
  promiscuous: 1 << 0,
  createdQdisc: 1 << 1,
  /** It was set up as a peer link, or for `path: tc`. */
  peerLink: 1 << 2,
  tcOnly: 1 << 3,
  /** The hidden and the visible end of a host interface. */
  hostInner: 1 << 4,
  hostOuter: 1 << 5,
} as const;

const FIRST_FEATURE_BIT = 8;

/** The offloads that are turned off, and where. */
const FEATURES: readonly [name: string, where: "everywhere" | "veth" | "veth-or-peer-link"][] = [
  // XDP would not see the tags, or the device would drop frames of VLANs that it has not been told of.
  ["rx-vlan-hw-parse", "everywhere"],
  ["rx-vlan-stag-hw-parse", "everywhere"],
  ["rx-vlan-filter", "everywhere"],
  ["rx-vlan-stag-filter", "everywhere"],
  // Merged frames cannot be forwarded.
  ["rx-lro", "everywhere"],
  // A veth has no hardware to finish the job, and its far end may run XDP.
  ["tx-vlan-hw-insert", "veth"],
  ["tx-vlan-stag-hw-insert", "veth"],
  // Nor can hardware find the headers inside the encapsulation. Segmentation goes off with the checksums.
  ["tx-checksum-ip-generic", "veth-or-peer-link"],
  ["tx-checksum-ipv4", "veth-or-peer-link"],
  ["tx-checksum-ipv6", "veth-or-peer-link"],
  ["tx-checksum-sctp", "veth-or-peer-link"],
  ["tx-udp-segmentation", "veth-or-peer-link"],
];

export function unwantedFeatures(veth: boolean, peerLink: boolean): string[] {
  const applies = { everywhere: true, veth, "veth-or-peer-link": veth || peerLink };
  return FEATURES.filter(([, where]) => applies[where]).map(([name]) => name);
}

export function featureBits(names: string[]): number {
  return FEATURES.reduce(
    (bits, [name], index) => (names.includes(name) ? bits | (1 << (FIRST_FEATURE_BIT + index)) : bits),
    0,
  );
}

export function featuresIn(changes: number): string[] {
  return FEATURES.map(([name]) => name).filter((name) => changes & featureBits([name]));
}
