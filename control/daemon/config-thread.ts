/** The program of the thread that config-reader.ts starts. It answers once, and ends. */
import { parentPort, workerData } from "node:worker_threads";
import { loadConfig } from "../config/load.js";
import { messageOf } from "../kernel/linux/errors.js";

try {
  const warnings: string[] = [];
  const config = loadConfig(workerData as string, (warning) => warnings.push(warning));
  parentPort?.postMessage({ config, warnings });
} catch (error) {
  parentPort?.postMessage({ error: messageOf(error) });
}
