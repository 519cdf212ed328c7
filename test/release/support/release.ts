/** The last release, as `make released` builds it from git history, and this checkout's own build. */
import assert from "node:assert/strict";
import { existsSync } from "node:fs";
import { join } from "node:path";
import { fileURLToPath } from "node:url";
import { builtFile } from "../../../control/kernel/built.js";
import { attempt } from "../../../control/tools/lab/index.js";

const FOLDER = fileURLToPath(new URL("../../../build/releases/101d590", import.meta.url));
if (!existsSync(join(FOLDER, ".built"))) throw new Error("the last release is not built; run: make released");

export const releasedFile = (path: string): string => join(FOLDER, path);

/** The `xlag` command of each build. */
export const OLD = releasedFile("dist/cli/main.js");
export const NEW = builtFile("cli/main.js");

/** What a command prints. It must succeed. */
export async function output(program: string, ...args: string[]): Promise<string> {
  const { status, stdout, stderr } = await attempt([process.execPath, program, ...args]);
  assert.equal(status, 0, `${program} ${args.join(" ")}\n${stderr}`);
  return stdout;
}

/** What the same command prints in the old build and in the new. */
export function outputs(...args: string[]): Promise<[old: string, current: string]> {
  return Promise.all([output(OLD, ...args), output(NEW, ...args)]);
}
