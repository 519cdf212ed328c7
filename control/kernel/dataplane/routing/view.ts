/** What `xlag show offload` reports. */

export interface MirrorContents {
  /** Each counts this machine's own addresses too. */
  tables: { family: "ipv4" | "ipv6"; table: number; prefixes: number }[];
  /** Prefixes whose routes the mirror cannot express, so that XDP asks the kernel. */
  "asked-prefixes": number;
  neighbours: number;
  "used-octets": number;
  /** Whatever else XDP asks the kernel about, with the reason. */
  exceptions: string[];
}

export interface MirrorStatus extends MirrorContents {
  /** While it is "reading" or "failed", XDP asks the kernel about every packet. */
  state: "mirrored" | "reading" | "failed";
  /** Why the tables were last read, or why they are not mirrored. */
  reason: string | null;
  /** How often the tables have been read whole. */
  readings: number;
}

export interface OffloadView extends Omit<MirrorStatus, "state"> {
  /** While it is "off" or "unavailable", the kernel routes every packet itself. */
  state: MirrorStatus["state"] | "off" | "unavailable";
  connmark: number | null;
  /** Changes that the kernel has announced and the mirror has yet to take in. */
  "pending-changes": number;
  /** Since the data plane was loaded: packets routed in XDP, and questions to the kernel. */
  routed: number;
  "route-lookups": number;
}

export const NO_CONTENTS: MirrorContents = {
  tables: [],
  "asked-prefixes": 0,
  neighbours: 0,
  "used-octets": 0,
  exceptions: [],
};
