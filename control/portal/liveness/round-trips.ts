/** Times numbered questions and their answers on one path. */

const SAMPLES = 8;
const MOST_OUTSTANDING = 256;
/** For how many milliseconds a path that lost a packet counts as lossy. */
const LOSS_MEMORY = 60_000;

export class RoundTrips {
  /** Since when we have waited for an answer and had none; Infinity if no question is open. */
  unansweredSince = Infinity;
  answeredAt = -Infinity;
  /** The second longest of the recent round trips: one slow answer is an accident, and two are the path. */
  estimate: number | null = null;
  private outstanding: { sequence: number; at: number }[] = [];
  private samples: number[] = [];
  private lostAt = -Infinity;

  /** How many questions have been asked since the last that was answered. */
  get unanswered(): number {
    return this.outstanding.length;
  }

  /** The last round trip was far longer than the estimate, so another is needed soon to tell which holds. */
  get surprised(): boolean {
    return (this.samples.at(-1) ?? 0) > 2 * (this.estimate ?? 0) + 5;
  }

  isLossy(now: number): boolean {
    return now < this.lostAt + LOSS_MEMORY;
  }

  ask(sequence: number, now: number): void {
    if (this.outstanding.push({ sequence, at: now }) > MOST_OUTSTANDING) this.outstanding.shift();
    this.unansweredSince = Math.min(this.unansweredSince, now);
  }

  /** Settles this question and all before it. `measured` is its round trip, if the shell has timed it. */
  answer(sequence: number, now: number, measured?: number): void {
    const settled = this.outstanding.filter((question) => question.sequence <= sequence);
    const last = settled.at(-1);
    if (last === undefined) return;
    this.outstanding = this.outstanding.slice(settled.length);
    this.unansweredSince = this.outstanding.length > 0 ? now : Infinity;
    this.answeredAt = now;
    if (last.sequence !== sequence) return;
    if (settled.length > 1) this.lostAt = now;
    this.samples = [...this.samples.slice(1 - SAMPLES), measured ?? now - last.at];
    const [longest = null, second = longest] = this.samples.toSorted((a, b) => b - a);
    this.estimate = second;
  }

  /** The other end was away, so what went unanswered says nothing of the path. */
  excuse(): void {
    this.outstanding = [];
    this.unansweredSince = Infinity;
    this.lostAt = -Infinity;
  }
}
