/** Attaches the programs of harness.c. */
import { existsSync } from "node:fs";
import { join } from "node:path";
import { fileURLToPath } from "node:url";
import { BpfMap } from "../../control/kernel/linux/bpf-map.js";
import { openBpfObject, pinProgram } from "../../control/kernel/linux/bpf-program.js";
import { type Namespace, run } from "../../control/tools/lab/index.js";

const OBJECT = fileURLToPath(new URL("../../build/harness.bpf.o", import.meta.url));

/**
 * All interfaces share one copy of each program. The kernel calls only the first 48 attached XDP programs
 * directly, and a contender that came later would pay for an indirect call on every frame.
 */
export function attachHarness(namespace: Namespace, name: string, program: "feed" | "sink" | "wire"): void {
  const pin = join(namespace.lab.pinFolder, `harness_${program}`);
  if (!existsSync(pin)) {
    const object = openBpfObject(OBJECT);
    object.load();
    pinProgram(object.programFd(program), pin);
    object.close();
  }
  namespace.ip(`link set dev ${name} xdpdrv off`, `link set dev ${name} xdpdrv pinned ${pin}`);
}

export type Baseline = "redirect" | "spread" | "lookups";

/** Gives the interface a copy of its own, with a map of all the namespace's interfaces. */
export function attachBaseline(namespace: Namespace, name: string, program: Baseline): void {
  const pin = join(namespace.lab.pinFolder, `baseline_${namespace.label}`);
  const object = openBpfObject(OBJECT);
  object.load();
  pinProgram(object.programFd(program), pin);
  new BpfMap(object.mapFd("devices")).pin(`${pin}_devices`);
  object.close();
  for (const each of namespace.interfaces()) {
    // An ifindex counts in the namespace of whoever writes it.
    const word = [String(namespace.link(each).ifindex), "0", "0", "0"];
    run(
      namespace.enter([
        "bpftool",
        "map",
        "update",
        "pinned",
        `${pin}_devices`,
        "key",
        ...word,
        "value",
        ...word,
      ]),
    );
  }
  namespace.ip(`link set dev ${name} xdpdrv pinned ${pin}`);
}
