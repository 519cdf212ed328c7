/** Reads a capture one packet at a time, so that its size does not matter. Faults throw a CaptureError. */
import { closeSync, openSync, readSync } from "node:fs";
import { constants, gunzipSync } from "node:zlib";
import { CaptureError, type Packet, type Source } from "./packet.js";
import { pcapByteOrder, readPcap } from "./pcap.js";
import { isPcapng, readPcapng } from "./pcapng.js";

const CHUNK = 1 << 16;
const GZIP_MAGIC = 0x1f8b;
/** A compressed capture is unpacked in memory. */
const MOST_UNPACKED = 2 ** 30;
const STDIN = 0;
const PAUSE = new Int32Array(new SharedArrayBuffer(4));

/** `more` gives an empty buffer at the end. */
function* readChunks(more: () => Buffer, mayBeCompressed = true): Generator<Packet> {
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
  yield* readerFor(peek(4), source, mayBeCompressed);
}

function readerFor(magic: Buffer, source: Source, mayBeCompressed: boolean): Generator<Packet> {
  if (magic.length === 0) throw new CaptureError("the file is empty");
  if (magic.length === 4) {
    if (isPcapng(magic)) return readPcapng(source);
    const order = pcapByteOrder(magic);
    if (order) return readPcap(source, order);
    if (magic.readUInt16BE(0) === GZIP_MAGIC && mayBeCompressed) return readCompressed(source);
  }
  throw new CaptureError("not a pcap or pcapng capture");
}

/** A stream that was cut short gives what it has, like a capture that was. */
function readCompressed(source: Source): Generator<Packet> {
  try {
    const options = { maxOutputLength: MOST_UNPACKED, finishFlush: constants.Z_SYNC_FLUSH };
    return readCapture(gunzipSync(source(MOST_UNPACKED), options), false);
  } catch (error) {
    if (error instanceof RangeError)
      throw new CaptureError("it unpacks to more than 1 GiB; use zcat FILE | xlag decode -");
    throw new CaptureError(`its compression is damaged (${(error as Error).message})`);
  }
}

export function readCapture(bytes: Buffer, mayBeCompressed = true): Generator<Packet> {
  const chunks = [bytes];
  return readChunks(() => chunks.pop() ?? Buffer.alloc(0), mayBeCompressed);
}

/** Whoever shares a pipe may have made it non-blocking. */
function readSome(file: number): Buffer {
  for (const chunk = Buffer.allocUnsafe(CHUNK); ; Atomics.wait(PAUSE, 0, 0, 10)) {
    try {
      return chunk.subarray(0, readSync(file, chunk));
    } catch (error) {
      if ((error as NodeJS.ErrnoException).code !== "EAGAIN") throw error;
    }
  }
}

/** The path `-` is stdin. */
export function* readCaptureFile(path: string): Generator<Packet> {
  const file = path === "-" ? STDIN : openSync(path, "r");
  try {
    yield* readChunks(() => readSome(file));
  } finally {
    if (file !== STDIN) closeSync(file);
  }
}
