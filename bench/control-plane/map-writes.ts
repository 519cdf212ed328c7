/** Writes to real BPF maps, whose programs are on no interface. */
import { mkdtempSync } from "node:fs";
import { join } from "node:path";
import type { Bench } from "tinybench";
import type { FdbEntry } from "../../control/base/model/fdb.js";
import { openDataPlane } from "../../control/kernel/dataplane/data-plane.js";
import type { DataPlane } from "../../control/kernel/dataplane/types.js";
import type { Lab } from "../../control/tools/lab/index.js";
import type { Site } from "./site.js";

export function unattachedPlane(lab: Lab): DataPlane {
  const pinDir = mkdtempSync(join(lab.pinFolder, "plane-"));
  const plane = openDataPlane({ pinDir, adopt: false, onSightings() {}, onNotice() {} });
  lab.onClose(() => plane.close());
  return plane;
}

export function addFdbWrites(bench: Bench, plane: DataPlane, entries: readonly FdbEntry[]): void {
  const removals = entries.map((entry) => ({ ...entry, port: null }));
  bench.add(`write ${entries.length} addresses to the maps`, () => plane.writeFdb(entries), {
    afterEach: () => void plane.writeFdb(removals),
  });
}

/** The states are those of the site's cores before and after the cut. */
export function addStateWrites(
  bench: Bench,
  plane: DataPlane,
  name: string,
  { rig, box, cable }: Site,
): void {
  const before = box.system.forwarding;
  cable.set(false);
  const after = box.system.forwarding;
  if (after === before) throw new Error("the cut changed nothing");
  cable.set(true);
  rig.run(2000);
  bench.add(`write a carrier loss to the maps, ${name}`, () => plane.apply(after), {
    beforeEach: () => plane.apply(before),
  });
}
