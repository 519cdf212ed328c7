/**
 * Which parts of an IPv6 table the dumps so far are sure to have shown. The kernel resumes a dump by counting routes
 * from the start, so after a deletion it can skip some between two datagrams. Within one it skips none.
 */
import type { Prefix } from "./tables.js";

/** Before and after every key. */
export const START = "";
export const END = "~";

/** Sorts as the kernel dumps: by address, and a prefix after those within it. */
export function dumpOrder({ address, length }: Prefix): string {
  const key = Buffer.alloc(17, 128 - length);
  address.forEach((octet, at) => (key[at] = octet | (0xff >> Math.min(8, Math.max(0, length - 8 * at)))));
  return key.toString("hex");
}

export class Coverage {
  /** In order. Each includes its ends, for a datagram may end among the routes of one prefix. */
  private gaps: [from: string, to: string][] = [[START, END]];

  get complete(): boolean {
    return this.gaps.length === 0;
  }

  lacks(key: string): boolean {
    let [low, high] = [0, this.gaps.length];
    while (low < high) {
      const middle = (low + high) >> 1;
      if ((this.gaps[middle]?.[1] ?? END) < key) low = middle + 1;
      else high = middle;
    }
    return (this.gaps[low]?.[0] ?? END) <= key;
  }

  /** One datagram has shown all that lies between these two. */
  add(first: string, last: string): void {
    if (first >= last) return;
    this.gaps = this.gaps.flatMap(([from, to]): [string, string][] => {
      if (to < first || from > last) return [[from, to]];
      const kept: [string, string][] = [];
      if (first !== START && from <= first) kept.push([from, first]);
      if (last !== END && to >= last) kept.push([last, to]);
      return kept;
    });
  }
}
