#!/usr/bin/env node
import { hasCode } from "../kernel/linux/errors.js";
import { complain, handleOutputErrors, outputClosed } from "./output.js";
import { createProgram } from "./program.js";

function fail(error: unknown): void {
  if (outputClosed() && hasCode(error, "EPIPE")) return;
  if (!(error instanceof Error)) complain(`xlag: ${String(error)}`);
  else if (process.env.XLAG_DEBUG) complain(error.stack ?? error.message);
  // Each line of a configuration error starts with its place in the file, for editors to jump to.
  else complain(error.name === "ConfigError" ? error.message : `xlag: ${error.message}`);
  // Exiting here would cut off output that a pipe has not taken yet.
  process.exitCode = 1;
}

handleOutputErrors(fail);
await (await createProgram(process.argv[2])).parseAsync().catch(fail);
