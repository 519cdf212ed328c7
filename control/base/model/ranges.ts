/** Ascending numbers as ranges. */

export type Range = [first: number, last: number];

export function rangesOf(ascending: Iterable<number>): Range[] {
  const ranges: Range[] = [];
  for (const number of ascending) {
    const last = ranges.at(-1);
    if (last?.[1] === number - 1) last[1] = number;
    else ranges.push([number, number]);
  }
  return ranges;
}

/** As in `0,10-13`. */
export function rangesText(ranges: readonly Range[]): string {
  return ranges.map(([first, last]) => (first === last ? first : `${first}-${last}`)).join(",");
}
