#!/usr/bin/env node
import { createProgram } from "./program.js";
import { printable } from "./text.js";

function report(error: unknown): void {
  const message = error instanceof Error ? error.message : String(error);
  process.stderr.write(`xlag: ${message.split("\n").map(printable).join("\n")}\n`);
  if (process.env.XLAG_DEBUG && error instanceof Error) process.stderr.write(`${error.stack}\n`);
  // Exiting here would cut off output that a pipe has not taken yet.
  process.exitCode = 1;
}

await createProgram().parseAsync().catch(report);
