/**
 * The keepalive exchange with one peer address.
 *
 * A message is believed only if it echoes one of ours, so neither a replay nor a packet that was in flight
 * when its sender died can pass for a sign of life, and no counter has to outlive the daemon.
 */
import type { Effect } from "../model/events.js";
import { decodeKeepalive, encodeKeepalive, type Stamp, type Standing } from "./keepalive-codec.js";

const NO_STAMP: Stamp = { session: 0, sequence: 0 };

export class Keepalive {
  /** What the peer last said, and when. */
  report: { readonly standing: Standing; readonly at: number } | null = null;
  /** Why the last message was refused; null once one is believed. */
  refusal: string | null = null;
  readonly counters = { "in-pkts": 0, "out-pkts": 0, "in-errors": 0 };

  private readonly session: number;
  private sequence = 0;
  private heard = NO_STAMP;
  /** The highest of our sequence numbers that the peer has echoed. */
  private echoed = 0;
  /** Messages that echo nothing later than this are no proof of life. */
  private doubtedUpTo = 0;
  private owed: { echo: Stamp; ask: boolean } | null = null;
  private askedAt = -Infinity;

  constructor(
    readonly address: string,
    random: () => number,
  ) {
    this.session = 1 + Math.floor(random() * (2 ** 48 - 1));
  }

  receive(payload: Buffer, key: string | undefined, now: number): void {
    const decoded = decodeKeepalive(payload, key);
    if (!decoded.ok) {
      this.counters["in-errors"]++;
      this.refusal = decoded.reason;
      return;
    }
    this.counters["in-pkts"]++;
    const { ask, stamp, echo, stance, side } = decoded.value;
    const known = stamp.session === this.heard.session;
    if (known && stamp.sequence <= this.heard.sequence) return;
    const fresh = echo.session === this.session && (known || echo.sequence > this.echoed);
    const proof = fresh && (echo.sequence > this.doubtedUpTo || stance === "leaving");
    if (fresh) {
      this.heard = stamp;
      this.echoed = Math.max(this.echoed, echo.sequence);
    }
    if (proof) {
      this.report = { standing: { stance, side }, at: now };
      this.refusal = null;
    }
    if (ask) this.owed = { echo: stamp, ask: !proof };
  }

  /** Forgets the report, and believes only answers to questions asked from now on. */
  doubt(): void {
    this.report = null;
    this.doubtedUpTo = this.sequence;
    this.askSoon();
  }

  askSoon(): void {
    this.askedAt = -Infinity;
  }

  deadline(interval: number): number {
    return this.askedAt + interval;
  }

  flush(standing: Standing, interval: number, key: string | undefined, now: number): Effect[] {
    const due = now >= this.deadline(interval);
    if (!due && this.owed === null) return [];
    const { echo, ask } = this.owed ?? { echo: this.heard, ask: true };
    this.owed = null;
    if (due) this.askedAt = now;
    this.counters["out-pkts"]++;
    const stamp = { session: this.session, sequence: ++this.sequence };
    const payload = encodeKeepalive({ ...standing, ask: ask || due, stamp, echo }, key);
    return [{ kind: "keepalive", to: this.address, payload }];
  }
}
