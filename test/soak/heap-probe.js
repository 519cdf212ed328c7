// Loaded into the soak's daemons. On SIGWINCH it collects all garbage, and logs how much of the heap is left.
import { writeSync } from "node:fs";
import process from "node:process";
import { setFlagsFromString } from "node:v8";
import { runInNewContext } from "node:vm";

let collect;

process.on("SIGWINCH", () => {
  // Not before: V8 would refuse the daemon's stored bytecode, which was made under other flags.
  setFlagsFromString("--expose-gc");
  collect ??= runInNewContext("gc");
  collect();
  const { heapUsed, external } = process.memoryUsage();
  writeSync(2, `live heap ${heapUsed + external}\n`);
});
