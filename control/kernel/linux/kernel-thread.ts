/** The program of the thread that makes slow calls for jobs.ts, one after another. */
import { deserialize, serialize } from "node:v8";
import { parentPort } from "node:worker_threads";
import { outcomeOf, type SlowCall } from "./slow-calls.js";

parentPort?.on("message", (call: Uint8Array) =>
  parentPort?.postMessage(serialize(outcomeOf(deserialize(call) as SlowCall))),
);
