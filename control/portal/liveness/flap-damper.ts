/** Keeps a peer link that fails again and again out of use, for twice as long each time. */

/** Losses that cost nothing, so that a cable can be moved or tried twice. */
const FREE_LOSSES = 2;
const Rest = { first: 500, longest: 8000 } as const;
/** After this many milliseconds of unbroken service, earlier losses are forgiven. */
const PROBATION = 5000;

export class FlapDamper {
  /** The link is not to be used before this time. It runs from the loss, so a long outage serves it. */
  restUntil = -Infinity;
  losses = 0;
  private lostAt = -Infinity;
  private workingSince: number | null = null;

  /** `working`: the link reaches some system. Returns whether a rest has begun. */
  observe(working: boolean, now: number): boolean {
    const since = this.workingSince;
    this.workingSince = working ? (since ?? now) : null;
    if (working || since === null) return false;
    // An outage longer than any rest is no flap either.
    const calm = now - since >= PROBATION || since - this.lostAt >= PROBATION + Rest.longest;
    this.losses = calm ? 1 : this.losses + 1;
    this.lostAt = now;
    if (this.losses <= FREE_LOSSES) return false;
    this.restUntil = now + Math.min(Rest.longest, Rest.first * 2 ** (this.losses - FREE_LOSSES - 1));
    return true;
  }
}
