/** The Marker PDU (802.1AX 6.5.3). */
import { accept, type Decoded, reject } from "../../base/wire/decoded.js";
import { type Mac, readMac, writeMac } from "../../base/wire/mac.js";
import { PDU_LENGTH } from "./pdu.js";

export const MARKER_SUBTYPE = 2;
const TLV_LENGTH = 16;

export interface MarkerPdu {
  response: boolean;
  requesterPort: number;
  requesterSystem: Mac;
  transaction: number;
}

/** `payload` starts at the subtype. */
export function decodeMarker(payload: Buffer): Decoded<MarkerPdu> {
  if (payload.length < 2 + TLV_LENGTH) return reject("truncated Marker PDU");
  const type = payload.readUInt8(2);
  if (type !== 1 && type !== 2) return reject("unknown TLV type in Marker PDU");
  if (payload.readUInt8(3) !== TLV_LENGTH) return reject("wrong TLV length in Marker PDU");
  return accept({
    response: type === 2,
    requesterPort: payload.readUInt16BE(4),
    requesterSystem: readMac(payload, 6),
    transaction: payload.readUInt32BE(12),
  });
}

export function encodeMarker(pdu: MarkerPdu): Buffer {
  const payload = Buffer.alloc(PDU_LENGTH);
  payload.set([MARKER_SUBTYPE, 1, pdu.response ? 2 : 1, TLV_LENGTH]);
  payload.writeUInt16BE(pdu.requesterPort, 4);
  writeMac(payload, 6, pdu.requesterSystem);
  payload.writeUInt32BE(pdu.transaction, 12);
  return payload;
}
