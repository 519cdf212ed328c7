/** From a file to its text, however an editor saved it. */
import { closeSync, openSync, readSync } from "node:fs";
import { getSystemErrorMap } from "node:util";
import { Unreadable } from "../base/config/problem.js";

/** Stands for bytes that are not UTF-8. They do no harm in a comment. */
export const UNDECODED = "\ufffd";

export const NOT_UTF8 = "holds bytes that are not UTF-8, in an unknown code page; save the file as UTF-8";

const CHUNK = 64 * 1024;

function systemReason(error: unknown): string {
  const { errno, message } = error as NodeJS.ErrnoException;
  return getSystemErrorMap().get(errno ?? 0)?.[1] ?? message;
}

/** Reads in pieces, because pipes and devices have no size to check first. */
export function readBounded(file: string, limit: number): Buffer {
  const chunks: Buffer[] = [];
  let size = 0;
  let descriptor: number | undefined;
  try {
    // Standard input may be a socket, which cannot be opened again by name.
    descriptor = file === "/dev/stdin" ? 0 : openSync(file, "r");
    for (let got = -1; got !== 0 && size <= limit; size += got) {
      const chunk = Buffer.allocUnsafe(CHUNK);
      got = readSync(descriptor, chunk);
      chunks.push(Buffer.from(chunk.subarray(0, got)));
    }
  } catch (error) {
    throw new Unreadable(`cannot be read (${systemReason(error)}); check the path and its permissions`);
  } finally {
    if (descriptor) closeSync(descriptor);
  }
  if (size > limit)
    throw new Unreadable(`is larger than the limit of ${limit} bytes; check that it is the right file`);
  return Buffer.concat(chunks);
}

function fromUtf32(bytes: Buffer, littleEndian: boolean): string {
  const characters: string[] = [];
  for (let at = 0; at + 4 <= bytes.length; at += 4) {
    const code = littleEndian ? bytes.readUInt32LE(at) : bytes.readUInt32BE(at);
    characters.push(code <= 0x10ffff ? String.fromCodePoint(code) : UNDECODED);
  }
  return characters.join("");
}

/** By the table in YAML 1.2, 5.2: a byte-order mark, or else the zeros around a first ASCII character. */
function decode(bytes: Buffer): string {
  const start = bytes.toString("hex", 0, 4);
  if (/^(0000feff|000000..)/.test(start)) return fromUtf32(bytes, false);
  if (/^(fffe0000|..000000)/.test(start)) return fromUtf32(bytes, true);
  if (/^(feff|00..)/.test(start)) return new TextDecoder("utf-16be").decode(bytes);
  if (/^(fffe|..00)/.test(start)) return new TextDecoder("utf-16le").decode(bytes);
  return bytes.toString("utf8");
}

/** The text with Unix line ends, and without byte-order marks or the end-of-file mark of DOS. */
export function decodeText(bytes: Buffer): string {
  const text = decode(bytes)
    .replace(/\r{0,2}\n|\r/g, "\n")
    .replace(/^\ufeff+/gm, "");
  if (text.includes("\0")) {
    const line = text.slice(0, text.indexOf("\0")).split("\n").length;
    throw new Unreadable("holds a zero byte, so it is not text; save it as UTF-8", line);
  }
  return text.endsWith("\x1a") ? text.slice(0, -1) : text;
}
