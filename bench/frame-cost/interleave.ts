/** Lets contenders take turns, so that drift in the machine hits all alike. */
import { median } from "../table.js";
import { BURST, type Load, type Meter } from "./meter.js";

const KEPT_ROUNDS = Number(process.env.XLAG_BENCH_ROUNDS ?? 9);
const ROUNDS_FOR_EACH_KEPT = 5;
const GAUGE_FRAMES = BURST * 20;

/** Takes longer the more the machine is disturbed. */
export type Gauge = () => Promise<number>;

export function gaugeOf(meter: Meter, load: Load): Gauge {
  const round = meter.prepare({ ...load, framesPerRound: GAUGE_FRAMES });
  return async () => (await round()).time;
}

/**
 * The median of each contender's rounds. Other guests of the same host can slow a core by half for a second at a
 * time, and a median then compares slow rounds of one contender with quick rounds of another. So with a gauge
 * there are more rounds, and those count around which the gauge, not the contender, ran fastest.
 */
export async function interleave<Name extends string>(
  contenders: Record<Name, () => Promise<number>>,
  progress: (text: string) => void,
  gauge?: Gauge,
  kept = KEPT_ROUNDS,
): Promise<Record<Name, number>> {
  const names = Object.keys(contenders) as Name[];
  const rounds = kept * (gauge ? ROUNDS_FOR_EACH_KEPT : 1);
  const samples = names.map((): { value: number; disturbance: number }[] => []);
  progress("warming up");
  for (const name of names) await contenders[name]();
  let before = (await gauge?.()) ?? 0;
  for (let round = 1; round <= rounds; round++) {
    progress(`round ${round} of ${rounds}`);
    for (const [index, name] of names.entries()) {
      const value = await contenders[name]();
      const after = (await gauge?.()) ?? 0;
      samples[index]?.push({ value, disturbance: before + after });
      before = after;
    }
  }
  const medians = samples.map((all) => {
    const quietest = all.sort((a, b) => a.disturbance - b.disturbance).slice(0, kept);
    return median(quietest.map(({ value }) => value));
  });
  return Object.fromEntries(names.map((name, index) => [name, medians[index]])) as Record<Name, number>;
}
