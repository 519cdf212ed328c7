/** Wireshark as an independent reader of frames, and the public captures that may lie beside the checkout. */
import { execFileSync } from "node:child_process";
import { existsSync } from "node:fs";
import { fileURLToPath } from "node:url";

/** For each packet that passes `filter`, every value of each field. Absent fields are left out. */
export function tsharkFields(
  file: string,
  filter: string,
  names: readonly string[],
): Record<string, string[]>[] {
  const args = ["-n", "-r", file, "-Y", filter, "-T", "json", ...names.flatMap((name) => ["-e", name])];
  const output = execFileSync("tshark", args, { encoding: "utf8", stdio: "pipe", maxBuffer: 1 << 28 });
  const packets = JSON.parse(output) as { _source: { layers: Record<string, string[]> } }[];
  return packets.map(({ _source }) => _source.layers);
}

/** Skips the test, and says why, when the captures are not there. */
export function publicCaptures(test: Mocha.Context): string {
  const folder = fileURLToPath(new URL("../../../shared/captures/", import.meta.url));
  if (existsSync(folder)) return folder;
  console.log(`      skipped: there are no captures in ${folder}`);
  test.skip();
}
