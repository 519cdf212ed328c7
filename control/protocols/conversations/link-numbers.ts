/** The numbers that links have by default, and how evenly the default link map treats a set of numbers. */
import { Cache } from "../../base/model/cache.js";
import { CONVERSATIONS } from "../../base/model/limits.js";
import { BALANCED_LINKS, spread } from "./spread.js";

const PORTAL_SYSTEMS = 3;

/** The systems of a DRCP portal interleave their numbers, which keeps them unique and small. */
export function defaultLinkNumber(system: number | null, slot: number): number {
  return system === null ? slot : (slot - 1) * PORTAL_SYSTEMS + system;
}

export interface Imbalance {
  readonly number: number;
  /** How far the link is from its fair share, as a fraction of that share. Negative if it has too little. */
  readonly excess: number;
}

const imbalances = new Cache<string, Imbalance>(64);

/** The link furthest from its share while all are active. Null for numbers that are balanced by design. */
export function worstImbalance(numbers: readonly number[]): Imbalance | null {
  if (numbers.every((number) => number <= BALANCED_LINKS)) return null;
  const sorted = numbers.toSorted((a, b) => a - b);
  return imbalances.get(sorted.join(), () => {
    const counts = new Uint16Array(sorted.length);
    const picks = spread(sorted.map((number, index) => ({ number, system: null, index })));
    for (let id = 0; id < CONVERSATIONS; id++) {
      const pick = picks[id] ?? 0;
      counts[pick] = (counts[pick] ?? 0) + 1;
    }
    return sorted
      .map((number, index) => ({
        number,
        excess: ((counts[index] ?? 0) * sorted.length) / CONVERSATIONS - 1,
      }))
      .reduce((worst, link) => (Math.abs(link.excess) > Math.abs(worst.excess) ? link : worst));
  });
}
