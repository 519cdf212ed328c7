import { printable } from "../../../base/wire/text.js";
import { type Protocol, runSchedules } from "./schedule.js";

const SEEDS_PER_REPORT = 100;

/** Runs the schedules of `count` consecutive seeds, and returns how many failed. */
export function runCampaign(
  protocol: Protocol,
  firstSeed: number,
  count: number,
  print: (line: string) => void,
): number {
  const total = { schedules: 0, failed: 0, seconds: 0 };
  for (let done = 1; done <= count; done++) {
    const seed = firstSeed + done - 1;
    const { sim, schedules, failure } = runSchedules(protocol, seed);
    total.schedules += schedules;
    total.seconds += sim.now / 1000;
    if (failure !== null) {
      total.failed++;
      print(`seed ${seed}: ${printable(failure.message)}`);
    }
    if (done % SEEDS_PER_REPORT === 0 || done === count) {
      const result = `${total.schedules} schedules, ${total.failed} failed, ${total.seconds.toFixed(0)} s simulated`;
      print(`${protocol}, seeds ${firstSeed} to ${seed}: ${result}`);
    }
  }
  return total.failed;
}
