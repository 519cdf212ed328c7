/** The earlier releases, as `make released` builds them from git history, and this checkout's own build. */
import assert from "node:assert/strict";
import { existsSync } from "node:fs";
import { join } from "node:path";
import { fileURLToPath } from "node:url";
import { builtFile } from "../../../control/kernel/built.js";
import { attempt } from "../../../control/tools/lab/index.js";

/** The commit of each. make/test.mk lists them too. */
const COMMITS = { "0.1.0": "101d590", "0.2.0": "0a7d3f2", "0.3.0": "eed009c" };
type Release = keyof typeof COMMITS;

/** The one that a test means by "the old build". */
export const RELEASE = (process.env.XLAG_RELEASE ?? "0.1.0") as Release;

export function releasedFile(path: string, release = RELEASE): string {
  const folder = fileURLToPath(new URL(`../../../build/releases/${COMMITS[release]}`, import.meta.url));
  if (!existsSync(join(folder, ".built")))
    throw new Error(`release ${release} is not built; run: make released`);
  return join(folder, path);
}

export const commandOf = (release: Release): string => releasedFile("dist/cli/main.js", release);

/** The `xlag` command of each build. */
export const OLD = commandOf(RELEASE);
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
