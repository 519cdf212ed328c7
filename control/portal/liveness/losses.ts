/** The systems that peer links reached and no longer do, and how long the keepalive gets to find each. */
import { LIMITS } from "../../base/model/limits.js";
import type { Mac } from "../../base/wire/mac.js";
import type { Testimony } from "../protocol.js";
import type { KeepalivePeers } from "./keepalive-peers.js";
import { type Keepalive, TIME_TO_ANSWER } from "./keepalive.js";
import type { SideMember } from "./side.js";

const QUESTIONS_PER_WAIT = 5;
/** Fewer unanswered questions than this may be chance, or this daemon's own stall. */
const IGNORED_QUESTIONS = 3;
/** A daemon that a peer link reaches directly is heard at least this often. */
const LONGEST_QUIET = 2000;
/** A machine that is going down may lose its keepalive up to `within` ms after its peer link. */
const Dying = { within: 1000, silentTimeouts: 16, shortestSilence: 200 } as const;
const LONGEST_STALL = 1000;
/** How long partners get to pass on an answer, or to lose their links to the system. */
const TIME_TO_TESTIFY = 250;
/** Beside a keepalive that works, a partner that says nothing at all is waited for only this many of its timeouts. */
const TIMEOUTS_FOR_SILENT_WITNESS = 2;

/** "asking" lasts while the keepalive may yet answer; "unknown" is the verdict without one that works. */
export type Verdict = "asking" | "dead" | "split-brain" | "unknown";

export interface Loss {
  readonly member: SideMember;
  readonly at: number;
  /** For how long its keepalive must be mute. */
  readonly wait: number;
  askUntil: number;
  /** The partners' last word on it. */
  testimony?: Testimony;
  /** It did not answer in the usual time. */
  mute?: boolean;
}

export interface SavedLosses {
  readonly others: readonly SideMember[];
  readonly lost: readonly SideMember[];
  readonly blind: readonly Mac[];
  /** Of the lost: those whose death partners have proved, and those without a verdict. */
  readonly gone: readonly Mac[];
  readonly undecided: readonly Mac[];
}

/** In milliseconds. */
export interface Waits {
  readonly timeout: number;
  readonly grace: number;
  readonly convergence: number;
}

export class Losses {
  /** The systems that peer links reach now. */
  others: readonly SideMember[] = [];
  readonly lost = new Map<Mac, Loss>();
  waits: Waits = { timeout: 0, grace: 0, convergence: 0 };
  /** Partners can be asked. */
  witnessed = false;
  /** The systems that were known to live while their keepalive did not work, and since when. Its silence says nothing. */
  readonly blind = new Map<Mac, number>();
  /** Rises when `blind` or a testimony changes. */
  revision = 0;
  private readonly contact = new Map<Mac, { joinedAt: number; heardAt: number }>();
  private reviewedAt = Infinity;

  constructor(private readonly peers: KeepalivePeers) {}

  /** Milliseconds between questions while a verdict is pending. */
  get pace(): number {
    const pending = [...this.lost.values()].filter(({ askUntil }) => askUntil > this.reviewedAt);
    return Math.min(this.waits.timeout, ...pending.map(({ wait }) => wait)) / QUESTIONS_PER_WAIT;
  }

  save(isUndecided: (system: Mac) => boolean): SavedLosses {
    const systems = [...this.lost.keys()];
    return {
      others: this.others,
      lost: [...this.lost.values()].map(({ member }) => member),
      blind: [...this.blind.keys()],
      gone: systems.filter((system) => this.lost.get(system)?.testimony === "gone"),
      undecided: systems.filter(isUndecided),
    };
  }

  /** A verdict that was still open gets its whole time again. */
  restore({ others, lost, blind, gone, undecided }: SavedLosses, now: number): void {
    this.others = others;
    for (const { system } of others) this.contact.set(system, { joinedAt: now, heardAt: -Infinity });
    for (const member of lost) {
      const wait = this.waits.timeout;
      const times = undecided.includes(member.system)
        ? { at: now, askUntil: now + wait }
        : { at: -Infinity, askUntil: now };
      this.lost.set(member.system, { member, wait, ...times });
    }
    for (const system of gone) this.testify(system, now, "gone");
    for (const system of blind) this.blind.set(system, now);
  }

  /** Until when there is no verdict on a system that stays silent. */
  undecidedUntil(loss: Loss): number {
    return Math.max(
      this.soughtUntil(loss),
      loss.at + (loss.testimony === "gone" ? 0 : this.waits.convergence),
    );
  }

  /**
   * Whether the system was out of reach in every way, and its network still has time to converge. If the keepalive
   * returns now, the peer link is probably about to, so that is no split brain yet.
   */
  isRecovering(system: Mac | undefined, now: number): boolean {
    const loss = system === undefined ? undefined : this.lost.get(system);
    return loss?.mute === true && now < this.undecidedUntil(loss);
  }

  /** Call it while the system does not answer. */
  noteSilence(loss: Loss, now: number): void {
    loss.mute ||= now >= this.soughtUntil(loss);
  }

  /** Whether the silence of the system means that it is dead. */
  isConclusive({ member, testimony }: Loss): boolean {
    return testimony === "gone" || (this.peers.configured && !this.blind.has(member.system));
  }

  testify(system: Mac, since: number, testimony: Testimony): void {
    const loss = this.lost.get(system);
    if (loss === undefined || since < Math.floor(loss.at) || loss.testimony === testimony) return;
    loss.testimony = testimony;
    this.revision++;
  }

  reaches(system: Mac): boolean {
    return this.contact.has(system);
  }

  /** A frame from that system's daemon has come over a peer link. */
  hear(system: Mac, now: number): void {
    const contact = this.contact.get(system);
    if (contact === undefined) return;
    // After such a silence it has restarted, and never saw the questions that were asked meanwhile.
    if (now > contact.heardAt + LONGEST_QUIET) contact.joinedAt = now;
    contact.heardAt = now;
  }

  heardAt(system: Mac | null): number {
    return (system === null ? undefined : this.contact.get(system))?.heardAt ?? -Infinity;
  }

  /** Returns whether the system was known. */
  forget(system: Mac): boolean {
    const known = this.lost.delete(system) || this.others.some((other) => other.system === system);
    this.others = this.others.filter((other) => other.system !== system);
    this.contact.delete(system);
    return known;
  }

  /** Forgets who was in reach, without taking them for lost. */
  startOver(): void {
    this.others = [];
    this.contact.clear();
  }

  /** Takes in who is in reach now, and returns whether that has changed. `explained` losses need no verdict. */
  review(others: readonly SideMember[], explained: (member: SideMember) => boolean, now: number): boolean {
    const lastReview = this.reviewedAt;
    this.discountStall(now);
    const present = new Set(others.map(({ system }) => system));
    const gone = this.others.filter(({ system }) => !present.has(system));
    const changed = gone.length > 0 || others.length !== this.others.length;
    this.others = others;
    for (const member of gone) this.lose(member, now);
    if (gone.length > 0) this.peers.doubt((sender) => gone.some(({ system }) => system === sender));
    for (const system of present) if (!this.contact.has(system)) this.welcome(system, now);
    for (const [system, loss] of this.lost) {
      if (present.has(system) || explained(loss.member) || this.lost.size > LIMITS.systems)
        this.lost.delete(system);
      else this.listen(loss, loss.askUntil > lastReview);
    }
    this.giveUpOnDying(now);
    this.reviewBlindness(now);
    return changed;
  }

  mayBeDying(): Keepalive[] {
    if (this.lost.size === 0) return [];
    const isUnseen = (system: Mac): boolean => (this.lost.get(system)?.testimony ?? "seen") !== "seen";
    // A path through partners has several daemons that may be slow, and no pings to tell.
    return this.peers
      .lastForwardingBefore((system) => (this.lost.get(system)?.at ?? -Infinity) + Dying.within)
      .filter(
        (path) =>
          path.system === null || path !== this.peers.relayedPath(path.system) || isUnseen(path.system),
      );
  }

  private soughtUntil(loss: Loss): number {
    const { at, askUntil, testimony } = loss;
    if (!this.witnessed) return this.peers.configured ? askUntil : at;
    if (testimony === undefined && this.isConclusive(loss))
      return Math.max(
        askUntil,
        at + Math.min(TIMEOUTS_FOR_SILENT_WITNESS * this.waits.timeout, TIME_TO_TESTIFY),
      );
    return (testimony ?? "seen") === "seen" ? Math.max(askUntil, at + TIME_TO_TESTIFY) : askUntil;
  }

  private welcome(system: Mac, now: number): void {
    this.contact.set(system, { joinedAt: now, heardAt: -Infinity });
    const paths = this.peers.pathsTo(system);
    // Until the keepalive has reached it, nothing shows that it can.
    if (this.peers.configured && paths.every(({ report }) => report === null)) this.setBlind(system, now);
    for (const path of paths) {
      path.welcome();
      if (path.system === system && path.report === null) path.ask();
    }
  }

  private lose(member: SideMember, now: number): void {
    const { timeout } = this.waits;
    const paths = this.peers.pathsTo(member.system);
    const wait = paths.length === 0 ? timeout : Math.max(...paths.map((path) => path.patience(timeout, now)));
    if (this.wasIgnoring(member.system, paths, now)) this.setBlind(member.system, now);
    this.contact.delete(member.system);
    this.lost.set(member.system, { member, at: now, wait, askUntil: now + wait });
  }

  private setBlind(system: Mac, now: number): void {
    if (this.blind.has(system)) return;
    this.blind.set(system, now);
    this.revision++;
  }

  /** Only an answer ends it: neither a mended peer link nor a restart of this daemon does. */
  private reviewBlindness(now: number): void {
    for (const [system, since] of this.blind) {
      const answered = this.peers
        .pathsTo(system)
        .some((path) => path.system === system && path.questions.answeredAt >= since);
      if (!answered && (this.contact.has(system) || this.lost.has(system))) continue;
      this.blind.delete(system);
      this.revision++;
    }
    for (const system of this.peers.silentSystems())
      if (this.wasIgnoring(system, this.peers.pathsTo(system), now)) this.setBlind(system, now);
  }

  /** Whether the system outlived its keepalive. One that hung fell silent on both at once, and forwarded on. */
  private wasIgnoring(system: Mac, paths: readonly Keepalive[], now: number): boolean {
    const contact = this.contact.get(system);
    if (contact === undefined || paths.some(({ questions }) => questions.unanswered < IGNORED_QUESTIONS))
      return false;
    const overdue = (path: Keepalive): number => path.questions.unansweredSince + (path.roundTrip(now) ?? 0);
    const since = Math.max(contact.joinedAt, ...paths.map(overdue));
    if (contact.heardAt > since - LONGEST_QUIET) return contact.heardAt > since + TIME_TO_ANSWER;
    // We hear of it only through others, who would have lost it by now had it hung.
    return now > since + this.waits.grace + 2 * TIME_TO_ANSWER;
  }

  /** Keeps the question open while the system's kernel answers for a daemon that may only be busy. */
  private listen(loss: Loss, pending: boolean): void {
    for (const path of this.peers.pathsTo(loss.member.system)) {
      if (pending && path.report === null)
        loss.askUntil = Math.max(loss.askUntil, Math.min(path.pongAt + loss.wait, this.busyUntil(path)));
    }
  }

  /** Well within the lease, so that a daemon which hung is not waited for again once its data plane is fenced. */
  private busyUntil(path: Keepalive): number {
    return path.questions.unansweredSince + Math.min(LONGEST_STALL, this.waits.grace / 3);
  }

  /** Time in which this system was too busy to ask does not count against the one it asks. */
  private discountStall(now: number): void {
    const stall = now - this.reviewedAt - 2 * this.pace;
    for (const loss of this.lost.values())
      if (stall > 0 && loss.askUntil > this.reviewedAt) loss.askUntil += stall;
    this.reviewedAt = now;
  }

  /** Silence so soon after a loss is the same failure, and not a restart that must be waited out. */
  private giveUpOnDying(now: number): void {
    const least = Math.max(Dying.silentTimeouts * this.waits.timeout, Dying.shortestSilence);
    for (const path of this.mayBeDying()) {
      const patience = least + 2 * (path.roundTrip(now) ?? 0);
      if (path.unansweredFor > patience && now >= path.pongAt + patience) path.doubt();
    }
  }
}
