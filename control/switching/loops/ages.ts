/** How old another system's probe is. Its clock is known only from the newest of its probes. */
import type { Mac } from "../../base/wire/mac.js";

/** Its clock is taken to run this much slower than ours, so that no drift makes a fresh probe look old. */
const SLOWEST_RATE = 0.99;

export class Ages {
  private readonly newest = new Map<Mac, { stamp: number; at: number }>();

  /** In milliseconds, for a genuine probe. The first from a system counts as fresh. */
  of(system: Mac, stamp: number, now: number): number {
    const known = this.newest.get(system);
    const age = known === undefined ? 0 : known.stamp + (now - known.at) * SLOWEST_RATE - stamp;
    if (age <= 0) this.newest.set(system, { stamp, at: now });
    return Math.max(0, age);
  }

  forget(system: Mac): void {
    this.newest.delete(system);
  }
}
