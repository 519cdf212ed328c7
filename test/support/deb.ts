import { execFileSync } from "node:child_process";
import { fileURLToPath } from "node:url";

/** Builds the Debian package into the folder, and returns its path. */
export function buildDeb(folder: string): string {
  const script = fileURLToPath(new URL("../../packaging/deb/build.js", import.meta.url));
  return execFileSync(process.execPath, [script, folder], { encoding: "utf8" }).trim();
}
