/** What an LLDPDU says, in the form that `show lldp` and `xlag decode` print. Its text is already escaped. */
import type { Mac } from "../../base/wire/mac.js";
import type { DcbxTlvs } from "./dcbx/tlvs.js";
import type { TopologyTlv } from "./topology/tlv.js";

export const NEAREST_BRIDGE: Mac = "01:80:c2:00:00:0e";

export const CHASSIS_ID_CODES = {
  "chassis-component": 1,
  "interface-alias": 2,
  "port-component": 3,
  "mac-address": 4,
  "network-address": 5,
  "interface-name": 6,
  local: 7,
} as const;

export const PORT_ID_CODES = {
  "interface-alias": 1,
  "port-component": 2,
  "mac-address": 3,
  "network-address": 4,
  "interface-name": 5,
  "agent-circuit-id": 6,
  local: 7,
} as const;

/** In the order of their bits. */
export const CAPABILITIES = [
  "other",
  "repeater",
  "bridge",
  "wlan-access-point",
  "router",
  "telephone",
  "docsis",
  "station",
  "c-vlan",
  "s-vlan",
  "two-port-mac-relay",
] as const;
export type Capability = (typeof CAPABILITIES)[number];

export const NUMBERING_CODES = { unknown: 1, "if-index": 2, "system-port": 3 } as const;
export const Subtype8021 = { portVlan: 1, vlanName: 3, aggregation: 7 } as const;
export const Subtype8023 = { macPhy: 1, aggregation: 3, maxFrameSize: 4 } as const;
export const SubtypeXlag = { witness: 1 } as const;
export const AggregationStatus = { capable: 0x01, aggregated: 0x02, fromAggregationPort: 0x04 } as const;

export interface ManagementAddress {
  address: string;
  "interface-numbering": keyof typeof NUMBERING_CODES | number;
  "interface-number": number;
}

export interface UnknownTlv {
  type: number;
  oui?: string;
  subtype?: number;
  /** In hexadecimal. */
  value: string;
  /** Set on a TLV of a known kind that could not be used. */
  discarded?: "malformed" | "repeated";
}

export interface Lldpdu {
  "chassis-id": string;
  "chassis-id-type": keyof typeof CHASSIS_ID_CODES | number;
  "port-id": string;
  "port-id-type": keyof typeof PORT_ID_CODES | number;
  ttl: number;
  "system-name": string | null;
  "system-description"?: string;
  "port-description"?: string;
  capabilities?: { supported: Capability[]; enabled: Capability[] };
  "management-addresses": ManagementAddress[];
  "port-vlan"?: number;
  "vlan-names"?: { vlan: number; name: string }[];
  "link-aggregation"?: { capable: boolean; aggregated: boolean; "port-id": number };
  "max-frame-size"?: number;
  "mac-phy"?: {
    "autoneg-supported": boolean;
    "autoneg-enabled": boolean;
    advertised: number;
    "mau-type": number;
  };
  /** The port is a member of a LAG of xlag, and understands witness PDUs up to this version. */
  "xlag-witness"?: number;
  dcbx: DcbxTlvs;
  topology?: TopologyTlv;
  "unknown-tlvs": UnknownTlv[];
}
