/** Sets of the numbers 0..4095: gateway vectors and VLAN lists. */
import { Cache } from "../../base/model/cache.js";
import { CONVERSATIONS } from "../../base/model/limits.js";
import { type Range, rangesOf, rangesText } from "../../base/model/ranges.js";
import { Malformed, type Reader } from "../../base/wire/octets.js";

/**
 * A set as it is on the wire, in hex, so that sets compare with `===` and serve as cache keys. It is a list of
 * ranges (first and last, 2 octets each) if that is shorter than the 512-octet bitmap.
 */
export type Vector = string;

export const EMPTY_VECTOR: Vector = "";
export const FULL_VECTOR: Vector = "00000fff";

const BITMAP = CONVERSATIONS / 8;
const RANGE = 4;

const EVERY_CONVERSATION = Array.from({ length: CONVERSATIONS }, (_, id) => id);

/** Number 0 is the top bit of the first octet. */
export function hasBit(bitmap: Uint8Array, id: number): boolean {
  return ((bitmap[id >> 3] ?? 0) & (0x80 >> (id & 7))) !== 0;
}

function rangesWhere(has: (id: number) => boolean): Range[] {
  return rangesOf(EVERY_CONVERSATION.filter(has));
}

function bitmapOfRanges(ranges: readonly Range[]): Buffer {
  const bitmap = Buffer.alloc(BITMAP);
  for (const [first, last] of ranges) {
    for (let id = first; id <= last; id++) bitmap[id >> 3] = (bitmap[id >> 3] ?? 0) | (0x80 >> (id & 7));
  }
  return bitmap;
}

function readRanges(bytes: Buffer): Range[] {
  return Array.from({ length: bytes.length / RANGE }, (_, index) => [
    bytes.readUInt16BE(RANGE * index),
    bytes.readUInt16BE(RANGE * index + 2),
  ]);
}

export function vectorWhere(has: (id: number) => boolean): Vector {
  const ranges = rangesWhere(has);
  if (RANGE * ranges.length >= BITMAP) return bitmapOfRanges(ranges).toString("hex");
  return ranges.flatMap((range) => range.map((end) => end.toString(16).padStart(4, "0"))).join("");
}

export function bitmapOf(vector: Vector): Uint8Array {
  const bytes = Buffer.from(vector, "hex");
  return bytes.length === BITMAP ? bytes : bitmapOfRanges(readRanges(bytes));
}

/** Takes the rest of the TLV. */
export function readVector(reader: Reader): Vector {
  const bytes = reader.bytes(reader.left);
  if (bytes.length > BITMAP || bytes.length % RANGE !== 0) throw new Malformed("bad vector length");
  let previous = -2;
  for (const [first, last] of bytes.length === BITMAP ? [] : readRanges(bytes)) {
    if (first <= previous + 1 || last < first || last >= CONVERSATIONS)
      throw new Malformed("bad vector range");
    previous = last;
  }
  return bytes.toString("hex");
}

const texts = new Cache<Vector, string>(512);

/** As the IEEE model writes masks: `0,10-13`. */
export function vectorText(vector: Vector): string {
  return texts.get(vector, () => {
    const bitmap = bitmapOf(vector);
    return rangesText(rangesWhere((id) => hasBit(bitmap, id)));
  });
}
