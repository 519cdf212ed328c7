/** Lists such as `[1, 5-8]` that keep their order and stay short in the normalised configuration. */
import * as z from "zod";

export type Ranges = readonly (number | string)[];

function ends(item: number | string): [number, number] {
  const [first = NaN, last = first] = typeof item === "number" ? [item] : item.split("-").map(Number);
  return [first, last];
}

export function ranges(least: number, most: number): z.ZodType<Ranges> {
  const error = `use a whole number from ${least} to ${most}, or a range such as ${least + 1}-${least + 2}`;
  const fits = (item: unknown): boolean =>
    (typeof item === "number" || (typeof item === "string" && /^\d+(-\d+)?$/.test(item))) &&
    ends(item).every((end) => Number.isInteger(end) && end >= least && end <= most);
  return z.array(z.custom<number | string>(fits, { error }));
}

export function countRanges(list: Ranges): number {
  return list.map(ends).reduce((sum, [first, last]) => sum + Math.abs(last - first) + 1, 0);
}

/** A range may descend: `8-5` is 8, 7, 6, 5. */
export function expandRanges(list: Ranges): number[] {
  return list.map(ends).flatMap(([first, last]) => {
    const step = Math.sign(last - first);
    return Array.from({ length: Math.abs(last - first) + 1 }, (_, index) => first + index * step);
  });
}
