/** The text or JSON of `xlag decode`, a frame at a time. */
import { getSystemErrorMap } from "node:util";
import { printable } from "../base/wire/text.js";
import { asLines, asRecord, type Explanation, explainPackets } from "../tools/capture/explain.js";
import { CaptureError } from "../tools/capture/packet.js";
import { readCaptureFile } from "../tools/capture/read.js";
import { complain, jsonLine } from "./output.js";

function format(explanation: Explanation, json: boolean): string {
  return json ? jsonLine(asRecord(explanation)) : asLines(explanation).map(printable).join("\n");
}

function causeOf(error: unknown): string | undefined {
  if (error instanceof CaptureError) return error.message;
  return getSystemErrorMap().get((error as NodeJS.ErrnoException).errno ?? 0)?.[1];
}

/** The frames ahead of a fault in the file come out before it is thrown. */
export function* decodeFile(file: string, json: boolean): Generator<string> {
  const explanations = explainPackets(readCaptureFile(file));
  try {
    let next = explanations.next();
    if (next.done) complain(`${file}: no control frames among its packets (${next.value})`);
    for (; !next.done; next = explanations.next()) yield `${format(next.value, json)}\n`;
  } catch (error) {
    const cause = causeOf(error);
    throw cause === undefined ? error : new CaptureError(`${file}: ${cause}`);
  }
}
