// Loaded into the soak's daemons. On SIGWINCH it collects all garbage, and logs how much data is left.
import { writeSync } from "node:fs";
import process from "node:process";
import { getHeapCodeStatistics, setFlagsFromString } from "node:v8";
import { runInNewContext } from "node:vm";

let collect;

process.on("SIGWINCH", () => {
  // Not before: V8 would refuse the daemon's stored bytecode, which was made under other flags.
  setFlagsFromString("--expose-gc");
  collect ??= runInNewContext("gc");
  collect();
  const { heapUsed, external } = process.memoryUsage();
  // V8 goes on compiling rarely used paths for an hour and more, which is no leak.
  const code = getHeapCodeStatistics();
  const data = heapUsed + external - code.code_and_metadata_size - code.bytecode_and_metadata_size;
  writeSync(2, `live heap ${data}\n`);
});
