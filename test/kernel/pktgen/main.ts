/** main.ts [--cable NEAR:FAR]... [--frames N] [--kernel NAME]: here if this kernel has pktgen, else in a guest. */
import { readFileSync } from "node:fs";
import { release } from "node:os";
import { parseArgs } from "node:util";
import { table } from "../../../control/base/wire/text.js";
import { messageOf } from "../../../control/kernel/linux/errors.js";
import { SLOWDOWN } from "../../../control/tools/lab/index.js";
import { COLUMNS, measure, type Wiring } from "./measure.js";
import { hasPktgen } from "./pktgen.js";

const { values } = parseArgs({
  options: {
    cable: { type: "string", multiple: true, default: [] },
    frames: { type: "string" },
    kernel: { type: "string" },
  },
});

function wiringFrom(cables: readonly string[]): Wiring[] {
  if (cables.length === 1)
    throw new Error("name at least two cables: the input, then the members of the LAG");
  return cables.map((cable) => {
    const [, near, far] = /^([^\s:/]+):([^\s:/]+)$/.exec(cable) ?? [];
    if (!near || !far)
      throw new Error(`a cable is two interfaces that are wired together, as in eth1:eth2, not ${cable}`);
    return [near, far];
  });
}

async function runHere(wiring: readonly Wiring[]): Promise<void> {
  const emulated = SLOWDOWN > 1;
  const frames = Number(values.frames ?? (emulated ? 100_000 : 5_000_000));
  // To pktgen, a count of 0 means for ever.
  if (!Number.isSafeInteger(frames) || frames < 1) throw new Error("--frames takes a whole number above 0");
  const rows = await measure(wiring, frames);
  const label = emulated ? "; EMULATED, so the rates say nothing about real hardware" : "";
  console.log(`pktgen, 60-byte frames, Linux ${release()}, ${values.cable.join(" ") || "veth"}${label}`);
  console.log(table(COLUMNS, rows));
}

async function runInGuest(kernel: string): Promise<void> {
  const [{ runGuest }, { findKernel }] = await Promise.all([
    import("../harness/guest.js"),
    import("../harness/kernel.js"),
  ]);
  console.log(`This kernel has no pktgen, so Linux ${kernel} is booted under QEMU.`);
  const command = [
    "node",
    "test/kernel/pktgen/main.js",
    ...(values.frames ? ["--frames", values.frames] : []),
  ];
  const { failure, consoleLog } = await runGuest(findKernel(kernel), {
    name: "pktgen",
    command,
    seconds: 900,
  });
  if (failure !== null) throw new Error(`the guest failed: ${failure}; see ${consoleLog}`);
  console.log(
    /^pktgen, 60[^]*?(?=^\[)/m.exec(readFileSync(consoleLog, "utf8"))?.[0].replaceAll("\r", "").trimEnd(),
  );
}

try {
  const wiring = wiringFrom(values.cable);
  if (await hasPktgen()) await runHere(wiring);
  else if (wiring.length > 0 || values.kernel === undefined)
    throw new Error("this kernel has no pktgen module");
  else await runInGuest(values.kernel);
} catch (error) {
  console.error(`bench-pktgen: ${messageOf(error)}`);
  process.exitCode = 1;
}
