/**
 * A ping asks the other machine's kernel, which answers while its daemon is busy, stopped or restarting.
 *
 * To the cores it is a keepalive payload that comes back unchanged. The shell sends it as an ICMP echo request.
 */
import { Reader, Writer } from "../../base/wire/octets.js";
import { readStamp, type Stamp, writeStamp } from "../handshake.js";

const MAGIC = 0x784c4b50; // "xLKP"
export const PING_LENGTH = 16;

export function isPing(payload: Buffer): boolean {
  return payload.length === PING_LENGTH && payload.readUInt32BE(0) === MAGIC;
}

export function encodePing(stamp: Stamp): Buffer {
  const out = new Writer().uint(4, MAGIC);
  writeStamp(out, stamp);
  return out.finish();
}

/** For a payload that `isPing`. */
export function decodePing(payload: Buffer): Stamp {
  return readStamp(new Reader(payload.subarray(4)));
}
