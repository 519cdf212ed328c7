/** `xlag clear counters`: what `show` takes off each counter. Metrics never go back, so they leave this out. */
import type { Views } from "./control/protocol.js";

/** The views that have counters. */
export const COUNTING_VIEWS = [
  "counters",
  "lags",
  "portal",
  "lldp",
  "loops",
] as const satisfies (keyof Views)[];

/** In `show counters` every number counts something, but for these. In the others, those under `counters` do. */
const GAUGES = /^counters\n(system|fdb\n(entries|limit|flapping))(\n|$)/;

function mapCounters(value: unknown, path: string, change: (count: number, path: string) => number): unknown {
  if (typeof value === "number")
    return /(^|\n)counters\n/.test(path) && !GAUGES.test(path) ? change(value, path) : value;
  if (typeof value !== "object" || value === null) return value;
  if (Array.isArray(value)) return value.map((item, place) => mapCounters(item, `${path}\n${place}`, change));
  return Object.fromEntries(
    Object.entries(value).map(([key, inner]) => [key, mapCounters(inner, `${path}\n${key}`, change)]),
  );
}

export class ClearedCounters {
  private readonly zeros = new Map<string, number>();

  clear(name: keyof Views, view: unknown): void {
    mapCounters(view, name, (count, path) => (this.zeros.set(path, count), count));
  }

  since<T>(name: keyof Views, view: T): T {
    if (this.zeros.size === 0 || !COUNTING_VIEWS.some((each) => each === name)) return view;
    return mapCounters(view, name, (count, path) => {
      // It has started afresh, as when an interface is made anew.
      if (count < (this.zeros.get(path) ?? 0)) this.zeros.delete(path);
      return count - (this.zeros.get(path) ?? 0);
    }) as T;
  }
}
