/** What a benchmark suite reports. */
export interface Table {
  title: string;
  columns: string[];
  rows: (string | number)[][];
  comparisons?: Comparison[];
}

/** One group of bars in the chart, in nanoseconds for a frame. */
export interface Comparison {
  title: string;
  xlag: number;
  peers: Record<string, number>;
  limit: number;
}

export function median(values: readonly number[]): number {
  const sorted = values.toSorted((a, b) => a - b);
  const middle = (sorted.length - 1) / 2;
  return ((sorted[Math.floor(middle)] ?? NaN) + (sorted[Math.ceil(middle)] ?? NaN)) / 2;
}
