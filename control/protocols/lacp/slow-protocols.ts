/** Frames of the Slow Protocols EtherType (802.3 Annex 57A), which LACP and Marker share with others. */
import { accept, type Decoded, reject } from "../../base/wire/decoded.js";
import { encodeEthernet, EtherType } from "../../base/wire/ethernet.js";
import type { Mac } from "../../base/wire/mac.js";
import { decodeMarker, MARKER_SUBTYPE, type MarkerPdu } from "./marker.js";
import { decodeLacpdu, LACP_SUBTYPE, type Lacpdu } from "./pdu.js";

const SLOW_PROTOCOLS_ADDRESS: Mac = "01:80:c2:00:00:02";
const LAST_LEGAL_SUBTYPE = 10;

export type SlowPdu =
  | { kind: "lacp"; pdu: Lacpdu }
  | { kind: "marker"; pdu: MarkerPdu }
  /** Another Slow Protocol, such as OAM. */
  | { kind: "unknown"; subtype: number };

export function decodeSlowPdu(payload: Buffer): Decoded<SlowPdu> {
  const subtype = payload[0] ?? 0;
  if (subtype === LACP_SUBTYPE) {
    const decoded = decodeLacpdu(payload);
    return decoded.ok ? accept({ kind: "lacp", pdu: decoded.value }) : decoded;
  }
  if (subtype === MARKER_SUBTYPE) {
    const decoded = decodeMarker(payload);
    return decoded.ok ? accept({ kind: "marker", pdu: decoded.value }) : decoded;
  }
  if (subtype === 0 || subtype > LAST_LEGAL_SUBTYPE) return reject("illegal Slow Protocols subtype");
  return accept({ kind: "unknown", subtype });
}

export function slowFrame(source: Mac, payload: Buffer): Buffer {
  return encodeEthernet({
    destination: SLOW_PROTOCOLS_ADDRESS,
    source,
    vlan: null,
    etherType: EtherType.slow,
    payload,
  });
}
