/** Decides what the silence of another system means, and whether this one may use the shared LACP identity. */
import type { Effect, Notice } from "../../base/model/events.js";
import { same } from "../../base/model/keep.js";
import { decodeEthernet } from "../../base/wire/ethernet.js";
import type { Mac } from "../../base/wire/mac.js";
import type { PortalEvent, PortalSettings } from "../protocol.js";
import { DEFAULT_TIMEOUT } from "./config.js";
import { type Standing } from "./keepalive-codec.js";
import { KeepalivePeers, type KeepaliveView, relayedSystem, senderOf } from "./keepalive-peers.js";
import { type Loss, Losses, type Verdict } from "./losses.js";
import { Newcomers } from "./newcomers.js";
import { Interval, setPaces } from "./paces.js";
import { type SideMember, whyOutvoted } from "./side.js";
import { snapshotSchema, type WatchSnapshot } from "./snapshot.js";
import { anySystemOf } from "./witness-codec.js";

/** How long a starting system listens for keepalive peers that have not answered. */
const FIRST_ANSWER_WAIT = 200;
const DEFAULT_GRACE = 3;
/** While all is well, time alone changes nothing sooner than this. It can only make a keepalive count as silent. */
const REST = 500;

/** What the portal protocol knows from its peer links. */
export interface Situation {
  readonly rank: number;
  readonly working: boolean;
  /** The other systems that peer links reach now. One that drops out of this list is lost. */
  readonly others: readonly SideMember[];
  /** There are neighbours, and state has been exchanged with them. It ends the start-up wait. */
  readonly synchronised: boolean;
  /** This system shows its own System ID because of an error, and so contends with nobody. */
  readonly apart: boolean;
  /** No two systems share a rank, so a system with the rank of a lost one is its replacement. */
  readonly uniqueRanks?: boolean;
}

export interface Judgement {
  /** Why all multi-chassis links must stay out of sync: start-up, split brain or leaving. */
  readonly hold: string | null;
  readonly starting: boolean;
  /** A system out of reach may still be forwarding: do not take over its duties yet. */
  readonly contested: boolean;
  /** Set while systems are lost that no keepalive reached. `outvoted`: this side would have withdrawn. */
  readonly unknown: { readonly outvoted: boolean; readonly minority: boolean } | null;
  /** Systems out of reach that did not say goodbye. */
  readonly verdicts: ReadonlyMap<Mac, Verdict>;
}

export interface WatchView {
  hold: string | null;
  lost: { system: Mac; verdict: Verdict }[];
  keepalive: KeepaliveView[];
  /** The LAGs whose partners would be asked about a lost system. */
  witnesses?: readonly string[];
}

interface Rival extends Standing {
  /** It counts systems of this side as its own. */
  readonly overlaps: boolean;
}

const MEANING: Record<Exclude<Verdict, "asking">, string> = {
  dead: "is dead: its peer link and keepalive are both silent",
  "split-brain": "answers the keepalive but not the peer link: split brain",
  unknown: "is silent on the peer link; without a working portal.keepalive it may be dead or cut off",
};

/** For how many milliseconds a system forwards without its daemon. */
export function graceOf(settings: PortalSettings): number {
  return (settings.grace ?? DEFAULT_GRACE) * 1000;
}

/** Driven like a PortalProtocol: `handle`, `update`, `flush`. */
export class NeighbourWatch {
  private changes = 0;
  private readonly peers: KeepalivePeers;
  private readonly losses: Losses;
  private witnesses: readonly string[] = [];
  private readonly newcomers = new Newcomers();
  private starting = true;
  private leaving = false;
  private waitUntil = 0;
  private listenUntil = 0;
  /** Without a keepalive the two sides can agree only on what both knew when they parted. */
  private sideAtChange: readonly SideMember[] = [];
  private standing: Standing = { stance: "withdrawn", side: [] };
  private judgement: Judgement = {
    hold: null,
    starting: true,
    contested: false,
    unknown: null,
    verdicts: new Map(),
  };
  private nextChange = Infinity;
  private updatedAt = -Infinity;
  /** Set while all is well. Until then the same situation gives the same judgement. */
  private rest: { situation: Situation; until: number } | null = null;
  private notices: Notice[] = [];

  constructor(
    private settings: PortalSettings,
    now: number,
    snapshot?: unknown,
  ) {
    this.peers = new KeepalivePeers(settings.random);
    this.losses = new Losses(this.peers);
    this.reconfigure(settings);
    this.startOver(now, true);
    if (snapshot !== undefined) this.restore(snapshotSchema.parse(snapshot), now);
  }

  get revision(): number {
    return this.changes + this.losses.revision;
  }

  reconfigure(settings: PortalSettings): void {
    this.settings = settings;
    this.rest = null;
    this.peers.configure(settings);
    const convergence = settings.config["convergence-wait"] * 1000;
    this.losses.waits = { timeout: this.timeout, grace: graceOf(settings), convergence };
  }

  /** Every system that is out of reach is dead. */
  get isWhole(): boolean {
    return [...this.judgement.verdicts.values()].every((verdict) => verdict === "dead");
  }

  /** After "fenced" the protocol must synchronise with its neighbours afresh, as after a cold start. */
  handle(event: PortalEvent, now: number): void {
    if (event.kind !== "tick" && event.kind !== "frame") this.rest = null;
    if (event.kind === "keepalive") this.receive(event, now);
    if (event.kind === "frame") this.hear(event.frame, now);
    if (event.kind === "witnesses" && !same(event.lags, this.witnesses)) {
      this.witnesses = event.lags;
      this.changes++;
    }
    if (event.kind === "testimony" && !this.isJudged(event.system))
      this.losses.testify(event.system, event.since, event.testimony);
    if (event.kind === "leave") this.leaving = true;
    if (event.kind === "fenced") this.startOver(now, this.losses.others.length > 0 || now < this.waitUntil);
  }

  /** The system said goodbye, or another has taken its place: its absence needs no verdict. */
  forget(system: Mac): void {
    if (!this.losses.forget(system)) return;
    this.rest = null;
    this.peers.doubt((sender) => sender === system);
    this.changes++;
  }

  /** The result keeps its identity while it is unchanged. */
  update(situation: Situation, now: number): Judgement {
    this.updatedAt = now;
    if (this.rest !== null && now < this.rest.until && same(situation, this.rest.situation))
      return this.judgement;
    const { rank, working, others, apart } = situation;
    const self = { system: this.settings.system.mac, rank, working, starting: this.starting || apart };
    this.starting = self.starting;
    const nextExpiry = this.peers.expire(this.reportLifetime, now);
    const heardAt = (system: Mac | null): number => this.losses.heardAt(system);
    this.notices.push(...this.peers.reviewSilence(heardAt, graceOf(this.settings), now));
    this.trackLosses([self, ...others], situation, now);
    this.reviewRelays(now);
    const rivals = apart ? [] : this.rivals(now);
    const senders = rivals.flatMap(({ side }) => side.slice(0, 1));
    this.newcomers.review(senders, (system) => this.losses.lost.has(system), now);
    const hold = this.whyHold(situation, [self, ...others], rivals, now);
    if (hold === null && !apart) this.starting = false;
    const stance = this.leaving ? "leaving" : apart ? "apart" : hold === null ? "forwarding" : "withdrawn";
    this.announce({ stance, side: [{ ...self, starting: this.starting }, ...others] }, now);
    this.conclude(hold, rivals, now);
    this.schedule(rivals, nextExpiry, now);
    const well = !self.starting && hold === null && rivals.length + this.losses.lost.size === 0;
    this.rest = well ? { situation, until: Math.min(this.nextChange, now + REST) } : null;
    return this.judgement;
  }

  flush(now: number): Effect[] {
    const packets = this.peers.flush(this.standing, now);
    return [...packets, ...this.notices.splice(0).map((notice): Effect => ({ kind: "notice", ...notice }))];
  }

  deadline(): number {
    return Math.min(this.nextChange, this.peers.deadline());
  }

  view(): WatchView {
    return {
      hold: this.judgement.hold,
      lost: [...this.judgement.verdicts].map(([system, verdict]) => ({ system, verdict })),
      keepalive: this.peers.view(this.updatedAt),
      witnesses: this.witnesses,
    };
  }

  snapshot(): unknown {
    const rivals = this.peers.reports().filter((report) => this.isRival(report));
    const losses = this.losses.save((system) => this.judgement.verdicts.get(system) === "asking");
    const { starting, sideAtChange, witnesses } = this;
    return { version: 1, starting, ...losses, witnesses, sideAtChange, rivals };
  }

  private restore(snapshot: WatchSnapshot, now: number): void {
    this.starting = snapshot.starting;
    this.witnesses = snapshot.witnesses;
    this.sideAtChange = snapshot.sideAtChange;
    this.losses.restore(snapshot, now);
    this.peers.restore(snapshot.rivals, now);
    this.newcomers.restore(snapshot.rivals.flatMap((rival) => senderOf(rival) ?? []));
  }

  private get timeout(): number {
    return (this.settings.config.keepalive?.timeout ?? DEFAULT_TIMEOUT) * 1000;
  }

  /** Longer than a daemon's restart, in which the other side of a split forwards but cannot answer. */
  private get reportLifetime(): number {
    return Math.max(graceOf(this.settings), 2 * Interval.calm) + 2 * Interval.split;
  }

  private startOver(now: number, wait: boolean): void {
    this.starting = true;
    this.waitUntil = now + (wait ? this.settings.config["startup-wait"] * 1000 : 0);
    this.listenUntil = now + Math.max(FIRST_ANSWER_WAIT, this.timeout);
    this.losses.startOver();
    this.peers.doubt(() => true);
  }

  private receive(event: Extract<PortalEvent, { kind: "keepalive" }>, now: number): void {
    const system = relayedSystem(event.from);
    // Without a key a partner could make a system up, so it is believed only by one that has no other.
    const expected = this.settings.config.key !== undefined || this.losses.others.length === 0;
    if (system !== null && expected && !this.isOurs(system) && this.peers.isFrom(system, event.payload))
      this.peers.relayTo(system, now);
    const refusal = this.peers.receive(event, now);
    if (refusal !== null) this.notify("warn", `keepalive from ${event.from}: ${refusal}`);
  }

  private hear(frame: Buffer, now: number): void {
    const decoded = decodeEthernet(frame);
    if (!decoded.ok) return;
    const { source } = decoded.value;
    if (this.losses.reaches(source)) return this.losses.hear(source, now);
    this.newcomers.hear(source, now);
    this.rest = null;
  }

  private trackLosses(side: readonly SideMember[], { apart, uniqueRanks }: Situation, now: number): void {
    const explained = (member: SideMember): boolean =>
      apart ||
      (uniqueRanks === true && side.some(({ rank }) => rank === member.rank)) ||
      this.peers
        .reports()
        .some((report) => report.stance === "leaving" && senderOf(report) === member.system);
    if (this.losses.review(side.slice(1), explained, now)) this.sideAtChange = side;
  }

  /**
   * Asks the partners for each system that is lost, and stops once it is back. A system that knows of no other, as after
   * a boot or a goodbye, asks for any of its portal.
   */
  private reviewRelays(now: number): void {
    const { losses, peers } = this;
    losses.witnessed = this.witnesses.length > 0;
    const alone = losses.others.length + losses.lost.size + peers.reports().length === 0;
    const anyone = anySystemOf(this.settings.config);
    const sought = !losses.witnessed ? [] : alone ? [anyone] : [...losses.lost.keys()];
    peers.closeRelays((system, heardAt) => {
      if (losses.reaches(system)) return true;
      return (
        !sought.includes(system) &&
        (now >= heardAt + this.reportLifetime || (system === anyone && !peers.relayedPath(system)?.report))
      );
    });
    for (const system of sought) peers.relayTo(system, now);
  }

  /** Later testimony does not count: a side that has changed its System ID has itself changed what partners see. */
  private isJudged(system: Mac): boolean {
    const verdict = this.judgement.verdicts.get(system);
    return verdict === "dead" || verdict === "unknown";
  }

  private isOurs(system: Mac): boolean {
    return system === this.settings.system.mac || this.losses.reaches(system);
  }

  private answers(now: number): Standing[] {
    return this.peers.reports().filter((report) => !this.losses.isRecovering(senderOf(report), now));
  }

  private isRival({ stance, side: [sender] }: Standing): boolean {
    return (stance === "forwarding" || stance === "withdrawn") && !!sender && !this.isOurs(sender.system);
  }

  /**
   * A rival that still lists our systems has not noticed the split, and so may list a dead one too, such as the
   * middle of a chain. Of its side, only those that answer us themselves count.
   */
  private rivals(now: number): Rival[] {
    const reports = this.answers(now);
    const senders = new Set(reports.map(senderOf));
    const answers = ({ system }: SideMember): boolean => senders.has(system);
    return reports
      .filter((standing) => this.isRival(standing))
      .map(({ stance, side }) => {
        const theirs = side.filter(({ system }) => !this.isOurs(system));
        const overlaps = theirs.length < side.length;
        return { stance, side: overlaps ? theirs.filter(answers) : theirs, overlaps };
      });
  }

  private isListening(now: number): boolean {
    return this.starting && now < this.listenUntil && this.peers.anySilent;
  }

  private whyHold(situation: Situation, side: SideMember[], rivals: Rival[], now: number): string | null {
    if (this.leaving) return "this system is leaving the portal";
    if (situation.apart) return null;
    if (this.starting && ((!situation.synchronised && now < this.waitUntil) || this.isListening(now))) {
      return "starting: waiting for the other systems, or for portal.startup-wait to pass";
    }
    for (const rival of rivals) {
      const reason = whyOutvoted(side, rival.side);
      const joining = this.newcomers.has(senderOf(rival), now);
      // One that has met a part of this side is about to meet the rest, and no link need close meanwhile.
      if (reason === null || (joining && rival.overlaps && !this.starting)) continue;
      const names = rival.side
        .map(({ system }) => system)
        .sort()
        .join(", ");
      if (joining)
        return `waiting to hear ${names} on the peer link: that side keeps the links because ${reason}`;
      return `split brain: the side of ${names} keeps the links because ${reason}; mend the peer link`;
    }
    // The loser of a split that has healed stays out until it can forward to the others again.
    const rejoining = !this.starting && situation.others.length > 0 && !situation.synchronised;
    return rejoining ? this.judgement.hold : null;
  }

  private announce(standing: Standing, now: number): void {
    if (same(standing, this.standing)) return;
    const { stance, side } = this.standing;
    // While a large portal forms, telling everyone of each arrival at once would be most of the daemons' work.
    const routine =
      stance === standing.stance && same(side[0], standing.side[0]) && this.losses.lost.size === 0;
    this.standing = standing;
    this.changes++;
    this.peers.ask(routine ? now + Interval.split : now);
  }

  private verdicts(rivals: Standing[], now: number): Map<Mac, Verdict> {
    const verdicts = new Map<Mac, Verdict>();
    const answering = new Set(this.answers(now).map(senderOf));
    for (const [system, loss] of this.losses.lost) {
      if (answering.has(system)) continue;
      this.losses.noteSilence(loss, now);
      const undecided = now < this.losses.undecidedUntil(loss) && !this.isJudged(system);
      verdicts.set(system, undecided ? "asking" : this.losses.isConclusive(loss) ? "dead" : "unknown");
    }
    for (const sender of rivals.map(senderOf)) {
      if (sender !== undefined && !this.newcomers.has(sender, now)) verdicts.set(sender, "split-brain");
    }
    return verdicts;
  }

  private unknown(verdicts: Judgement["verdicts"], rivals: Standing[]): Judgement["unknown"] {
    // A rival speaks for its whole side.
    const unaccounted = ({ member: { system } }: Loss): boolean =>
      verdicts.get(system) === "unknown" &&
      !rivals.some(({ side }) => side.some((each) => each.system === system));
    const theirs = [...this.losses.lost.values()].filter(unaccounted).map(({ member }) => member);
    if (theirs.length === 0) return null;
    return {
      outvoted: whyOutvoted(this.sideAtChange, theirs) !== null,
      minority: this.losses.others.length + 1 < theirs.length,
    };
  }

  private conclude(hold: string | null, rivals: Standing[], now: number): void {
    const verdicts = this.verdicts(rivals, now);
    const contested =
      [...verdicts.values()].includes("asking") || rivals.some(({ stance }) => stance === "forwarding");
    const judgement = {
      hold,
      starting: this.starting,
      contested,
      unknown: this.unknown(verdicts, rivals),
      verdicts,
    };
    if (same(judgement, this.judgement)) return;
    for (const [system, verdict] of verdicts) {
      if (verdict === "asking" || verdict === this.judgement.verdicts.get(system)) continue;
      this.notify(verdict === "split-brain" ? "error" : "warn", `system ${system} ${MEANING[verdict]}`);
    }
    if (hold !== this.judgement.hold) {
      this.notify(
        "info",
        hold === null ? "multi-chassis links may open" : `multi-chassis links held: ${hold}`,
      );
    }
    this.judgement = judgement;
    this.changes++;
  }

  private schedule(rivals: Standing[], nextExpiry: number, now: number): void {
    setPaces(this.peers, this.losses, { ...this.judgement, rivals, listening: this.isListening(now) }, now);
    const times = [
      ...(this.starting ? [this.waitUntil, this.listenUntil] : []),
      ...[...this.losses.lost.values()].flatMap((loss) => [loss.askUntil, this.losses.undecidedUntil(loss)]),
      ...this.newcomers.deadlines(),
      nextExpiry,
    ];
    this.nextChange = Math.min(...times.filter((time) => time > now));
  }

  private notify(level: Notice["level"], message: string): void {
    this.notices.push({ level, subject: "portal", message });
  }
}
