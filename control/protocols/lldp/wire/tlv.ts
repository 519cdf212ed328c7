/** The framing of an LLDPDU: seven bits of type and nine of length before each value. */
import { accept, type Decoded, reject } from "../../../base/wire/decoded.js";
import { XLAG_OUI } from "../../../portal/liveness/witness-codec.js";

export const TlvType = {
  end: 0,
  chassisId: 1,
  portId: 2,
  ttl: 3,
  portDescription: 4,
  systemName: 5,
  systemDescription: 6,
  capabilities: 7,
  managementAddress: 8,
  organization: 127,
} as const;

export const Oui = { ieee8021: 0x0080c2, ieee8023: 0x00120f, xlag: XLAG_OUI } as const;
/** The OUI and the subtype. */
export const ORGANIZATION_HEADER = 4;

export interface Tlv {
  type: number;
  value: Buffer;
}

/** Reads what follows the subtype of an organizationally specific TLV. Null means malformed. */
export type Extension<T> = (data: Buffer) => T | null;

/** Stops at the End TLV, which may be absent. */
export function splitTlvs(payload: Buffer): Decoded<Tlv[]> {
  const tlvs: Tlv[] = [];
  for (let at = 0; at + 2 <= payload.length;) {
    const header = payload.readUInt16BE(at);
    if (header >> 9 === TlvType.end) break;
    const end = at + 2 + (header & 0x1ff);
    if (end > payload.length) return reject("a TLV runs past the end of the frame");
    tlvs.push({ type: header >> 9, value: payload.subarray(at + 2, end) });
    at = end;
  }
  return accept(tlvs);
}

/** Adds the End TLV. */
export function joinTlvs(tlvs: readonly Tlv[]): Buffer {
  const payload = Buffer.alloc(tlvs.reduce((length, { value }) => length + 2 + value.length, 2));
  let at = 0;
  for (const { type, value } of tlvs) {
    at = payload.writeUInt16BE((type << 9) | value.length, at);
    at += value.copy(payload, at);
  }
  return payload;
}

export function unsigned(value: number, octets: number): Buffer {
  const bytes = Buffer.allocUnsafe(octets);
  bytes.writeUIntBE(value, 0, octets);
  return bytes;
}

export function organizationTlv(oui: number, subtype: number, data: Buffer): Tlv {
  return { type: TlvType.organization, value: Buffer.concat([unsigned(oui * 256 + subtype, 4), data]) };
}

export function ieee8021(subtype: number, data: Buffer): Tlv {
  return organizationTlv(Oui.ieee8021, subtype, data);
}
