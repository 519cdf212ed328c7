/** The program of the thread that makes slow calls for jobs.ts, one after another. */
import { deserialize, serialize } from "node:v8";
import { parentPort } from "node:worker_threads";
import { messageOf } from "./errors.js";
import { type Outcome, perform, type SlowCall } from "./slow-calls.js";

function outcomeOf(call: SlowCall): Outcome {
  try {
    return { value: perform(call) };
  } catch (error) {
    return { error: { message: messageOf(error), code: (error as NodeJS.ErrnoException).code } };
  }
}

parentPort?.on("message", (call: Uint8Array) =>
  parentPort?.postMessage(serialize(outcomeOf(deserialize(call) as SlowCall))),
);
