/** DRCP's TLVs: six bits of type, and ten of a length that leaves these two octets out. */
import { Reader, Writer } from "../../base/wire/octets.js";

export function tlvReader(bytes: Buffer): Reader {
  return new Reader(bytes, "TLV");
}

export function readTlv(from: Reader): { type: number; value: Reader } {
  const header = from.uint(2);
  return { type: header >> 10, value: tlvReader(from.bytes(header & 0x3ff)) };
}

export function encodeTlv(type: number, value: Writer): Buffer {
  const octets = value.finish();
  return Buffer.concat([new Writer().uint(2, (type << 10) | octets.length).finish(), octets]);
}
