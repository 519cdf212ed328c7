import { printable } from "../../cli/text.js";
import { type Protocol, runSchedule } from "./schedule.js";

const PROGRESS_EVERY = 1000;

/** Runs the schedules of consecutive seeds, and returns how many failed. */
export function runCampaign(
  protocol: Protocol,
  firstSeed: number,
  count: number,
  print: (line: string) => void,
): number {
  let failed = 0;
  let simulated = 0;
  for (let done = 1; done <= count; done++) {
    const seed = firstSeed + done - 1;
    const { sim, failure } = runSchedule(protocol, seed);
    simulated += sim.now / 1000;
    if (failure !== null) {
      failed++;
      print(`seed ${seed}: ${printable(failure.message)}`);
    }
    if (done % PROGRESS_EVERY === 0 || done === count) {
      print(
        `${protocol}, seeds ${firstSeed} to ${seed}: ${done} schedules, ${failed} failed, ${simulated.toFixed(0)} s simulated`,
      );
    }
  }
  return failed;
}
