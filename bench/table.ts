/** What a benchmark suite reports. */
export interface Table {
  title: string;
  columns: string[];
  rows: (string | number)[][];
}

export function median(values: readonly number[]): number {
  const sorted = values.toSorted((a, b) => a - b);
  const middle = (sorted.length - 1) / 2;
  return ((sorted[Math.floor(middle)] ?? NaN) + (sorted[Math.ceil(middle)] ?? NaN)) / 2;
}

/** The title of the table that the chart is drawn from. Its first two columns are a path and its cost. */
export const FRAME_COST = "CPU time for each 60-byte frame";
