/** What commands print, and how. */
import { printable } from "../base/wire/text.js";

export function print(text: string): void {
  process.stdout.write(`${text}\n`);
}

/** Writes a message of any number of lines to stderr. */
export function complain(message: string): void {
  process.stderr.write(`${message.split("\n").map(printable).join("\n")}\n`);
}

/** JSON on one line. It also escapes the characters that JSON allows but a terminal may act on. */
export function jsonLine(value: unknown): string {
  return escapeHidden(JSON.stringify(value));
}

/** Indented JSON, with each list of numbers on one line: it may hold thousands of VLANs. */
export function jsonText(value: unknown): string {
  const indented = JSON.stringify(value, null, 2);
  return escapeHidden(indented.replace(/\[\n[\d\s,]+\]/g, (list) => list.replace(/\s+/g, "")));
}

function escapeHidden(json: string): string {
  const unit = (half: string): string => `\\u${half.charCodeAt(0).toString(16).padStart(4, "0")}`;
  return json.replace(/[\x7f-\x9f\p{Cf}\p{Zl}\p{Zp}]/gu, (character) =>
    character.split("").map(unit).join(""),
  );
}

let closed = false;

/** Whether there is no point in printing more. */
export function outputClosed(): boolean {
  return closed;
}

/** A reader that has had enough, such as `head`, is no error. The command still ends by itself, and so cleans up. */
export function handleOutputErrors(fail: (error: Error) => void): void {
  process.stdout.on("error", (error: NodeJS.ErrnoException) => {
    if (!closed && error.code !== "EPIPE") fail(new Error(`cannot write the output: ${error.message}`));
    closed = true;
  });
  process.stderr.on("error", () => {});
}
