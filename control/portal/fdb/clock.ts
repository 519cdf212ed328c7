/**
 * A rough clock that the systems share, which orders the moves of an address that they saw while out of touch.
 * Each counts from its own start and jumps ahead to any later time that it hears.
 */

/** In milliseconds. */
const TICK = 100;
/** Reached after six years. Beyond it the clock reads 0, which leaves the FDB room to go on by counting moves. */
const LAST_TICK = 2 ** 31;

export class PortalClock {
  constructor(private startedAt: number) {}

  /** What the others are told. */
  elapsed(now: number): number {
    return Math.floor(now - this.startedAt);
  }

  hear(elapsed: number, now: number): void {
    this.startedAt = Math.min(this.startedAt, now - elapsed);
  }

  ticks(now: number): number {
    const ticks = Math.floor(this.elapsed(now) / TICK);
    return ticks < LAST_TICK ? ticks : 0;
  }
}
