/** The keepalive exchange with one peer address: questions to its daemon, and pings to its kernel. */
import type { Effect } from "../../base/model/events.js";
import type { Mac } from "../../base/wire/mac.js";
import { Handshake, type Stamp } from "../handshake.js";
import { withAnyKey } from "../signature.js";
import { DEFAULT_TIMEOUT } from "./config.js";
import { decodeKeepalive, encodeKeepalive, type Standing } from "./keepalive-codec.js";
import { decodePing, encodePing } from "./ping.js";
import { RoundTrips } from "./round-trips.js";

/** A question without an answer is repeated this many milliseconds later, or two round trips, up to so many times. */
const Retry = { after: 200, times: 5 } as const;
/** A daemon whose kernel answers will find our questions waiting, so each adds this much to the pause before the next. */
const PAUSE_FOR_BUSY_DAEMON = 20;
/** Outside a search for a system, pings only keep the measurements fresh. */
const PING_INTERVAL = 900;
/** Pings are relied on for this long after one was answered. */
const PINGS_TRUSTED = 2500;
const TIMEOUTS_IF_LOSSY = 8;
const LONGEST_ROUND_TRIP = 1000;
/** A daemon that has just restarted gets this long to answer, and a peer that never has answered gets longer. */
const Benefit = { known: 500, unknown: 7000 } as const;

/** A daemon that is heard on a peer link this many milliseconds after a question has had time to answer it. */
export const TIME_TO_ANSWER = 500;

export interface Pace {
  /** Milliseconds between questions. */
  readonly interval: number;
  /** A verdict waits for any sign of life, so a ping goes with each question. */
  readonly searching?: boolean;
}

export class Keepalive {
  pace: Pace = { interval: 0 };
  /** What the peer last said, when, and under which of its sequence numbers. */
  report: { readonly standing: Standing; readonly at: number; readonly sequence: number } | null = null;
  /** The system that last answered at this address. */
  system: Mac | null = null;
  /** Why the last message was refused; null once one is believed. */
  refusal: string | null = null;
  /** For how long questions have gone unanswered, leaving out any time in which we were too busy to ask. */
  unansweredFor = 0;
  /** When its kernel last answered a ping that was sent since the last doubt. */
  pongAt = -Infinity;
  /** Questions go unanswered, and a restart does not explain it. */
  silent = false;
  readonly questions = new RoundTrips();
  readonly counters = { "in-pkts": 0, "out-pkts": 0, "in-errors": 0 };

  private readonly pings = new RoundTrips();
  private readonly handshake: Handshake;
  private lastPing: Stamp = { session: 0, sequence: 0 };
  /** Messages that echo nothing later than this are no proof of life: their sender may have died since. */
  private doubtedUpTo = 0;
  private owed: { echo: Stamp; ask: boolean } | null = null;
  private suspectedAt = Infinity;
  private pingedAt = -Infinity;
  private dueAt = -Infinity;
  private askBy = Infinity;
  private askedAt = -Infinity;

  /** All paths share `numbering`, so that a peer which hears us on two of them can tell which word is the later. */
  constructor(
    readonly address: string,
    random: () => number,
    private readonly numbering: { last: number },
  ) {
    this.handshake = new Handshake(random);
  }

  receive(payload: Buffer, keys: readonly (string | undefined)[], now: number): void {
    const decoded = withAnyKey(keys, (key) => decodeKeepalive(payload, key));
    if (!decoded.ok) {
      this.counters["in-errors"]++;
      this.refusal = decoded.reason;
      return;
    }
    this.counters["in-pkts"]++;
    const { ask, stamp, echo, stance, side } = decoded.value;
    const freshness = this.handshake.check(stamp, echo);
    if (freshness === "old") return;
    if (freshness !== "unproven") {
      this.questions.answer(echo.sequence, now);
      this.system = side[0]?.system ?? null;
    }
    const proof = freshness !== "unproven" && (echo.sequence > this.doubtedUpTo || stance === "leaving");
    if (proof) {
      this.report = { standing: { stance, side }, at: now, sequence: stamp.sequence };
      this.refusal = null;
      this.unansweredFor = 0;
    }
    if (ask) this.owed = { echo: stamp, ask: !proof };
  }

  receivePong(payload: Buffer, now: number, roundTrip?: number): void {
    const { session, sequence } = decodePing(payload);
    if (session !== this.lastPing.session || sequence > this.lastPing.sequence) return;
    const { unanswered } = this.pings;
    this.pings.answer(sequence, now, roundTrip);
    if (this.pings.unanswered < unanswered && sequence > this.doubtedUpTo) this.pongAt = now;
  }

  /** In milliseconds; null until something has answered. */
  roundTrip(now: number): number | null {
    return this.gauge(now).estimate;
  }

  /** For how many milliseconds this path must be mute before its system may be taken for dead. */
  patience(timeout: number, now: number): number {
    const gauge = this.gauge(now);
    // A kernel answers more promptly than a daemon. A timeout that the operator has raised stands.
    const prompt = gauge === this.pings && timeout <= DEFAULT_TIMEOUT * 1000;
    const least = timeout * (gauge.isLossy(now) ? TIMEOUTS_IF_LOSSY : prompt ? 0.5 : 1);
    return Math.max(least, least / 2 + 2 * Math.min(gauge.estimate ?? 0, LONGEST_ROUND_TRIP));
  }

  /** Its daemon was last heard on a peer link at `heardAt`. Returns whether `silent` has changed. */
  reviewSilence(heardAt: number, grace: number, now: number): boolean {
    const { unanswered, unansweredSince, answeredAt } = this.questions;
    const suspect =
      unanswered >= Retry.times &&
      (heardAt > unansweredSince + TIME_TO_ANSWER || now > unansweredSince + grace);
    this.suspectedAt = suspect ? Math.min(this.suspectedAt, now) : Infinity;
    const was = this.silent;
    const benefit = this.system === null ? Benefit.unknown : Benefit.known;
    this.silent = answeredAt !== now && (was || now >= this.suspectedAt + benefit);
    return this.silent !== was;
  }

  /** Forgets the report, and believes only answers to questions asked from now on. */
  doubt(): void {
    this.report = null;
    this.pongAt = -Infinity;
    this.doubtedUpTo = this.numbering.last;
    this.ask();
  }

  /** Its system has joined, and cannot be blamed for what it did not answer before. */
  welcome(): void {
    this.questions.excuse();
    this.pings.excuse();
  }

  /** Asks by that time, or at once, whatever the pace. */
  ask(by = -Infinity): void {
    this.askBy = Math.min(this.askBy, by);
  }

  deadline(): number {
    const regular = Math.min(this.askBy, this.dueAt + this.pace.interval);
    const { unanswered, estimate } = this.questions;
    const { surprised } = this.pings.estimate === null ? this.questions : this.pings;
    const unsure = unanswered > 0 ? unanswered < Retry.times : surprised;
    if (!unsure || estimate === null) return regular;
    return Math.min(regular, this.askedAt + Math.max(Retry.after, 2 * estimate));
  }

  flush(standing: Standing, key: string | undefined, now: number): Effect[] {
    const due = now >= this.deadline();
    if (!due && this.owed === null) return [];
    const pause = this.pongAt === -Infinity ? 0 : PAUSE_FOR_BUSY_DAEMON * this.questions.unanswered;
    const question = now >= this.askBy || (due && now >= this.askedAt + Math.min(pause, Retry.after));
    const payloads = question || this.owed !== null ? [this.message(standing, question, key, now)] : [];
    if (question) this.askBy = Infinity;
    if (due) {
      this.dueAt = now;
      this.unansweredFor += this.pace.interval;
      if (this.pace.searching || this.pings.surprised || now >= this.pingedAt + PING_INTERVAL)
        payloads.push(this.ping(now));
    }
    return payloads.map((payload) => ({ kind: "keepalive", to: this.address, payload }));
  }

  private message(standing: Standing, question: boolean, key: string | undefined, now: number): Buffer {
    const { echo, ask } = this.owed ?? { echo: this.handshake.heard, ask: true };
    const stamp = this.nextStamp();
    this.owed = null;
    this.counters["out-pkts"]++;
    if (ask || question) {
      this.askedAt = now;
      this.questions.ask(stamp.sequence, now);
    }
    return encodeKeepalive({ ...standing, ask: ask || question, stamp, echo }, key);
  }

  private ping(now: number): Buffer {
    this.pingedAt = now;
    this.lastPing = this.nextStamp();
    this.pings.ask(this.lastPing.sequence, now);
    return encodePing(this.lastPing);
  }

  private nextStamp(): Stamp {
    this.handshake.sent = this.numbering.last++;
    return this.handshake.next();
  }

  /** Pings time the network alone. Where they are filtered, the daemon's answers must do. */
  private gauge(now: number): RoundTrips {
    return now < this.pings.answeredAt + PINGS_TRUSTED ? this.pings : this.questions;
  }
}
