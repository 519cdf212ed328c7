/** The keepalive exchange with one peer address. */
import type { Effect } from "../../base/model/events.js";
import { Handshake, type Stamp } from "../handshake.js";
import { decodeKeepalive, encodeKeepalive, type Standing } from "./keepalive-codec.js";

export class Keepalive {
  /** What the peer last said, and when. */
  report: { readonly standing: Standing; readonly at: number } | null = null;
  /** Why the last message was refused; null once one is believed. */
  refusal: string | null = null;
  /** For how long questions have gone unanswered, leaving out any time in which we were too busy to ask. */
  unansweredFor = 0;
  readonly counters = { "in-pkts": 0, "out-pkts": 0, "in-errors": 0 };

  private readonly handshake: Handshake;
  /** Messages that echo nothing later than this are no proof of life: their sender may have died since. */
  private doubtedUpTo = 0;
  private owed: { echo: Stamp; ask: boolean } | null = null;
  private askedAt = -Infinity;

  constructor(
    readonly address: string,
    random: () => number,
  ) {
    this.handshake = new Handshake(random);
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
    const freshness = this.handshake.check(stamp, echo);
    if (freshness === "old") return;
    const proof = freshness !== "unproven" && (echo.sequence > this.doubtedUpTo || stance === "leaving");
    if (proof) {
      this.report = { standing: { stance, side }, at: now };
      this.refusal = null;
      this.unansweredFor = 0;
    }
    if (ask) this.owed = { echo: stamp, ask: !proof };
  }

  /** Forgets the report, and believes only answers to questions asked from now on. */
  doubt(): void {
    this.report = null;
    this.doubtedUpTo = this.handshake.sent;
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
    const { echo, ask } = this.owed ?? { echo: this.handshake.heard, ask: true };
    this.owed = null;
    if (due) {
      this.askedAt = now;
      this.unansweredFor += interval;
    }
    this.counters["out-pkts"]++;
    const stamp = this.handshake.next();
    const payload = encodeKeepalive({ ...standing, ask: ask || due, stamp, echo }, key);
    return [{ kind: "keepalive", to: this.address, payload }];
  }
}
