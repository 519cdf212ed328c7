/** Reads a capture one packet at a time, so that its size does not matter. Faults throw a CaptureError. */
import { closeSync, openSync, readSync } from "node:fs";
import { CaptureError, type Packet, type Source } from "./packet.js";
import { pcapByteOrder, readPcap } from "./pcap.js";
import { isPcapng, readPcapng } from "./pcapng.js";

const CHUNK = 1 << 16;
const GZIP_MAGIC = 0x1f8b;

/** `more` gives an empty buffer at the end. */
function* readChunks(more: () => Buffer): Generator<Packet> {
  let held: Buffer = Buffer.alloc(0);
  const peek = (length: number): Buffer => {
    const chunks = [held];
    for (let have = held.length; have < length;) {
      const chunk = more();
      if (chunk.length === 0) break;
      chunks.push(chunk);
      have += chunk.length;
    }
    if (chunks.length > 1) held = Buffer.concat(chunks);
    return held.subarray(0, length);
  };
  const source: Source = (length) => {
    const bytes = peek(length);
    held = held.subarray(bytes.length);
    return bytes;
  };
  yield* readerFor(peek(4), source);
}

function readerFor(magic: Buffer, source: Source): Generator<Packet> {
  if (magic.length === 0) throw new CaptureError("the file is empty");
  if (magic.length === 4) {
    if (isPcapng(magic)) return readPcapng(source);
    const order = pcapByteOrder(magic);
    if (order) return readPcap(source, order);
    if (magic.readUInt16BE(0) === GZIP_MAGIC)
      throw new CaptureError("the file is compressed: gunzip it first");
  }
  throw new CaptureError("not a pcap or pcapng capture");
}

export function readCapture(bytes: Buffer): Generator<Packet> {
  const chunks = [bytes];
  return readChunks(() => chunks.pop() ?? Buffer.alloc(0));
}

export function* readCaptureFile(path: string): Generator<Packet> {
  const file = openSync(path, "r");
  try {
    yield* readChunks(() => {
      const chunk = Buffer.allocUnsafe(CHUNK);
      return chunk.subarray(0, readSync(file, chunk));
    });
  } finally {
    closeSync(file);
  }
}
