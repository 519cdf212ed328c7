/** Milliseconds from one sending of a change to the next. */
const INTERVALS = [10, 90];

/** When to repeat a change that a failover waits for, so that one lost packet does not cost a whole beat. */
export class Retries {
  deadline = Infinity;
  private made = 0;

  /** The change is being sent for the first time. */
  start(now: number): void {
    this.made = 0;
    this.schedule(now);
  }

  /** Whether to send it again now. */
  take(now: number): boolean {
    if (now < this.deadline) return false;
    this.schedule(now);
    return true;
  }

  private schedule(now: number): void {
    this.deadline = now + (INTERVALS[this.made++] ?? Infinity);
  }
}
