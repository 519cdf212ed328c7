/**
 * Loads the bundle that packaging/bundle.js makes, with bytecode that was compiled at build time. That shortens a
 * restart, and a daemon's first failover finds nothing left to compile.
 */
import { createHash } from "node:crypto";
import { readFileSync, renameSync, statSync, writeFileSync } from "node:fs";
import { createRequire } from "node:module";
import { fileURLToPath } from "node:url";
import { setFlagsFromString } from "node:v8";
import { Script } from "node:vm";
import type * as Daemon from "../daemon/daemon.js";
import { unless } from "../kernel/linux/errors.js";

const BUNDLE = new URL("../../dist/daemon/bundle.js", import.meta.url);
const BYTECODE = fileURLToPath(new URL("bundle.bytecode", BUNDLE));

type Wrapper = (module: { exports?: unknown }, require: NodeJS.Require, bundleUrl: string) => void;

/** V8 tells sources apart only by their length, and can accept bytecode from another Node and then crash. */
function digestOf(source: Buffer): Buffer {
  const { size } = statSync(process.execPath, { throwIfNoEntry: false }) ?? {};
  const node = JSON.stringify([process.versions, process.arch, size]);
  return createHash("sha256").update(node).update(source).digest();
}

function compile(source: Buffer, cachedData?: Buffer): Script {
  return new Script(source.toString(), { filename: fileURLToPath(BUNDLE), cachedData });
}

export function storeBytecode(): void {
  const source = readFileSync(BUNDLE);
  setFlagsFromString("--no-lazy");
  const script = compile(source);
  // Bytecode is accepted only under the flags that were set when it was stored.
  setFlagsFromString("--lazy");
  writeFileSync(`${BYTECODE}.new`, Buffer.concat([digestOf(source), script.createCachedData()]));
  renameSync(`${BYTECODE}.new`, BYTECODE);
}

/** Without bytecode that fits, it compiles the source. */
export function daemonScript(): Script {
  const source = readFileSync(BUNDLE);
  const digest = digestOf(source);
  const stored = unless(["ENOENT"], () => readFileSync(BYTECODE));
  const fits = stored?.subarray(0, digest.length).equals(digest) === true;
  return compile(source, fits ? stored.subarray(digest.length) : undefined);
}

export function loadDaemon(): typeof Daemon {
  const script = daemonScript();
  // V8 would discard the bytecode of what runs rarely, such as a failover.
  setFlagsFromString("--no-flush-bytecode");
  // Most of what a start allocates survives, and a young generation that grew by steps would copy it many times.
  setFlagsFromString("--semi-space-growth-factor=16");
  // What runs once a second waits for memory, so optimizing it costs more than it saves. Later V8s lack this flag.
  if (process.versions.v8.startsWith("11.")) setFlagsFromString("--ticks-before-optimization=40");
  const module: Parameters<Wrapper>[0] = {};
  (script.runInThisContext() as Wrapper)(module, createRequire(BUNDLE), BUNDLE.href);
  return module.exports as typeof Daemon;
}
