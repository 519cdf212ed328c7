/** Attaches the programs of harness.c. */
import { existsSync } from "node:fs";
import { join } from "node:path";
import { fileURLToPath } from "node:url";
import { openBpfObject, pinProgram } from "../../control/kernel/linux/bpf-program.js";
import type { Namespace } from "../../control/tools/lab/index.js";

const OBJECT = fileURLToPath(new URL("../../build/harness.bpf.o", import.meta.url));

/**
 * All interfaces share one copy of each program. The kernel calls only the first 48 attached XDP programs
 * directly, and a contender that came later would pay for an indirect call on every frame.
 */
export function attachHarness(
  namespace: Namespace,
  name: string,
  program: "redirect" | "spread" | "lookups" | "sink" | "wire",
): void {
  const pin = join(namespace.lab.pinFolder, `harness_${program}`);
  if (!existsSync(pin)) {
    const object = openBpfObject(OBJECT);
    object.load();
    pinProgram(object.programFd(program), pin);
    object.close();
  }
  namespace.ip(`link set dev ${name} xdpdrv off`, `link set dev ${name} xdpdrv pinned ${pin}`);
}
