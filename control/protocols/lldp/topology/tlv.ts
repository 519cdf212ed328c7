/** The Topology Recognition TLV of 802.1Qcz. */
import { codeOfName, nameOfCode } from "../../../base/wire/codes.js";
import { ieee8021, type Tlv } from "../wire/tlv.js";

export const TOPOLOGY_SUBTYPE = 0x14;
export const UNKNOWN_LEVEL = 255;

const DEVICE_TYPE_CODES = { "end-station": 0, bridge: 1, router: 2, unknown: 255 } as const;
const ORIENTATION_CODES = { uplink: 0, downlink: 1, crosslink: 2, unknown: 255 } as const;

export type DeviceType = keyof typeof DEVICE_TYPE_CODES;
export type Orientation = keyof typeof ORIENTATION_CODES;

export interface TopologyTlv {
  "device-type": DeviceType | number;
  /** Null when unknown. */
  level: number | null;
  orientation: Orientation | number;
}

export function readTopology(data: Buffer): TopologyTlv | null {
  if (data.length < 3) return null;
  const level = data.readUInt8(1);
  return {
    "device-type": nameOfCode(DEVICE_TYPE_CODES, data.readUInt8(0)),
    level: level === UNKNOWN_LEVEL ? null : level,
    orientation: nameOfCode(ORIENTATION_CODES, data.readUInt8(2)),
  };
}

export function encodeTopology(tlv: TopologyTlv): Tlv {
  const type = codeOfName(DEVICE_TYPE_CODES, tlv["device-type"]);
  const orientation = codeOfName(ORIENTATION_CODES, tlv.orientation);
  return ieee8021(TOPOLOGY_SUBTYPE, Buffer.from([type, tlv.level ?? UNKNOWN_LEVEL, orientation]));
}
