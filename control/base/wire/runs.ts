/** Splits items into runs that each fit in `room`. */
export function inRuns<T>(items: readonly T[], room: number, lengthOf: (item: T) => number): T[][] {
  let run: T[] = [];
  const runs = [run];
  let used = 0;
  for (const item of items) {
    if (run.length > 0 && used + lengthOf(item) > room) {
      runs.push((run = []));
      used = 0;
    }
    run.push(item);
    used += lengthOf(item);
  }
  return runs;
}
