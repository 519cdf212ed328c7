/** Reads an LLDPDU. A fault in the first three TLVs discards it; a fault in another discards that TLV alone. */
import { nameOfCode } from "../../base/wire/codes.js";
import { accept, type Decoded, reject } from "../../base/wire/decoded.js";
import { DCBX_READERS, inOwnDialect } from "./dcbx/tlvs.js";
import {
  AggregationStatus,
  CAPABILITIES,
  type Capability,
  CHASSIS_ID_CODES,
  type Lldpdu,
  NUMBERING_CODES,
  PORT_ID_CODES,
  Subtype8021,
  Subtype8023,
  SubtypeXlag,
  type UnknownTlv,
} from "./lldpdu.js";
import { readTopology, TOPOLOGY_SUBTYPE } from "./topology/tlv.js";
import { addressText, colonHex, escapeText, nameText } from "./wire/text.js";
import { ORGANIZATION_HEADER, Oui, splitTlvs, type Tlv, TlvType } from "./wire/tlv.js";

/** Puts a TLV's value into the PDU, or says why not. */
type Reader = (data: Buffer, pdu: Lldpdu) => UnknownTlv["discarded"];

/** For a TLV that may appear once, and needs `length` octets. */
function single<Key extends keyof Lldpdu>(
  key: Key,
  length: number,
  read: (data: Buffer) => Lldpdu[Key] | null,
): Reader {
  return (data, pdu) => {
    const value = data.length < length ? null : read(data);
    if (value === null) return "malformed";
    if (pdu[key] !== undefined && pdu[key] !== null) return "repeated";
    pdu[key] = value;
  };
}

function capabilitiesIn(bits: number): Capability[] {
  return CAPABILITIES.filter((_, bit) => bits & (1 << bit));
}

const readManagementAddress: Reader = (data, pdu) => {
  const end = 1 + (data[0] ?? 0);
  if (end < 3 || data.length < end + 6) return "malformed";
  pdu["management-addresses"].push({
    address: addressText(data.subarray(1, end)),
    "interface-numbering": nameOfCode(NUMBERING_CODES, data.readUInt8(end)),
    "interface-number": data.readUInt32BE(end + 1),
  });
};

const readVlanName: Reader = (data, pdu) => {
  const end = 3 + (data[2] ?? 0);
  if (data.length < end) return "malformed";
  (pdu["vlan-names"] ??= []).push({ vlan: data.readUInt16BE(0), name: nameText(data.subarray(3, end)) });
};

/** A device may send both the 802.1 form and the older 802.3 form. */
const readAggregation: Reader = (data, pdu) => {
  if (data.length < 5) return "malformed";
  pdu["link-aggregation"] ??= {
    capable: (data.readUInt8(0) & AggregationStatus.capable) !== 0,
    aggregated: (data.readUInt8(0) & AggregationStatus.aggregated) !== 0,
    "port-id": data.readUInt32BE(1),
  };
};

const dcbxReaders = [...DCBX_READERS].map(([subtype, read]): [number, Reader] => [
  subtype,
  (data, pdu) => {
    const values = read(data);
    if (values === null) return "malformed";
    if (Object.keys(values).some((key) => key in pdu.dcbx)) return "repeated";
    Object.assign(pdu.dcbx, values);
  },
]);

const BASIC = new Map<number, Reader>([
  [TlvType.portDescription, single("port-description", 0, nameText)],
  [TlvType.systemName, single("system-name", 0, nameText)],
  [TlvType.systemDescription, single("system-description", 0, nameText)],
  [
    TlvType.capabilities,
    single("capabilities", 4, (data) => ({
      supported: capabilitiesIn(data.readUInt16BE(0)),
      enabled: capabilitiesIn(data.readUInt16BE(2)),
    })),
  ],
  [TlvType.managementAddress, readManagementAddress],
  [TlvType.organization, () => "malformed"], // Too short for an OUI and a subtype.
]);

const IEEE_8021 = new Map<number, Reader>([
  [Subtype8021.portVlan, single("port-vlan", 2, (data) => data.readUInt16BE(0))],
  [Subtype8021.vlanName, readVlanName],
  [Subtype8021.aggregation, readAggregation],
  [TOPOLOGY_SUBTYPE, single("topology", 0, readTopology)],
  ...dcbxReaders,
]);

const IEEE_8023 = new Map<number, Reader>([
  [
    Subtype8023.macPhy,
    single("mac-phy", 5, (data) => ({
      "autoneg-supported": (data.readUInt8(0) & 1) !== 0,
      "autoneg-enabled": (data.readUInt8(0) & 2) !== 0,
      advertised: data.readUInt16BE(1),
      "mau-type": data.readUInt16BE(3),
    })),
  ],
  [Subtype8023.aggregation, readAggregation],
  [Subtype8023.maxFrameSize, single("max-frame-size", 2, (data) => data.readUInt16BE(0))],
]);

const ORGANIZATIONS = new Map<number, Map<number, Reader>>([
  [Oui.ieee8021, IEEE_8021],
  [Oui.ieee8023, IEEE_8023],
  [Oui.xlag, new Map([[SubtypeXlag.witness, single("xlag-witness", 1, (data) => data.readUInt8(0))]])],
]);

function readOptional({ type, value }: Tlv, pdu: Lldpdu): void {
  const organizational = type === TlvType.organization && value.length >= ORGANIZATION_HEADER;
  const data = organizational ? value.subarray(ORGANIZATION_HEADER) : value;
  const read = organizational
    ? ORGANIZATIONS.get(value.readUIntBE(0, 3))?.get(value.readUInt8(3))
    : BASIC.get(type);
  const discarded = read?.(data, pdu);
  if (read && !discarded) return;
  pdu["unknown-tlvs"].push({
    type,
    ...(organizational && { oui: colonHex(value.subarray(0, 3)), subtype: value.readUInt8(3) }),
    value: data.toString("hex"),
    ...(discarded && { discarded }),
  });
}

function idText(type: string | number, id: Buffer): string {
  if (type === "mac-address" && id.length === 6) return colonHex(id);
  if (type === "network-address") return addressText(id);
  // An ID may be a name or binary. In a binary one, which needs escapes anyway, a last zero is part of the value.
  const name = nameText(id);
  return name === "" || name.includes("\\") ? escapeText(id) : name;
}

function isId(tlv: Tlv | undefined, type: number): tlv is Tlv {
  return tlv?.type === type && tlv.value.length >= 2 && tlv.value.length <= 256;
}

export function decodeLldpdu(payload: Buffer): Decoded<Lldpdu> {
  const tlvs = splitTlvs(payload);
  if (!tlvs.ok) return tlvs;
  const [chassis, port, ttl, ...optional] = tlvs.value;
  if (!isId(chassis, TlvType.chassisId)) return reject("the first TLV is not a valid Chassis ID");
  if (!isId(port, TlvType.portId)) return reject("the second TLV is not a valid Port ID");
  if (ttl?.type !== TlvType.ttl || ttl.value.length < 2) return reject("the third TLV is not a valid TTL");
  if (optional.some(({ type }) => type <= TlvType.ttl)) return reject("a mandatory TLV is repeated");

  const chassisType = nameOfCode(CHASSIS_ID_CODES, chassis.value.readUInt8(0));
  const portType = nameOfCode(PORT_ID_CODES, port.value.readUInt8(0));
  const pdu: Lldpdu = {
    "chassis-id": idText(chassisType, chassis.value.subarray(1)),
    "chassis-id-type": chassisType,
    "port-id": idText(portType, port.value.subarray(1)),
    "port-id-type": portType,
    ttl: ttl.value.readUInt16BE(0),
    "system-name": null,
    "management-addresses": [],
    dcbx: {},
    "unknown-tlvs": [],
  };
  for (const tlv of optional) readOptional(tlv, pdu);
  pdu.dcbx = inOwnDialect(pdu.dcbx);
  return accept(pdu);
}
