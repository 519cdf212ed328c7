/** Decides what the silence of another system means, and whether this one may use the shared LACP identity. */
import * as z from "zod";
import type { Effect, Notice } from "../../base/model/events.js";
import { same } from "../../base/model/keep.js";
import { LIMITS } from "../../base/model/limits.js";
import type { Mac } from "../../base/wire/mac.js";
import type { PortalEvent, PortalSettings } from "../protocol.js";
import { STANCES, type Standing } from "./keepalive-codec.js";
import { KeepalivePeers, type KeepaliveView, senderOf } from "./keepalive-peers.js";
import type { Keepalive } from "./keepalive.js";
import { type SideMember, sideMemberSchema, whyOutvoted } from "./side.js";

/** Milliseconds between questions. */
const Interval = { calm: 1000, split: 200, contested: 20 } as const;
const QUESTIONS_PER_TIMEOUT = 5;
/** How long a starting system listens for keepalive peers that have not answered. */
const FIRST_ANSWER_WAIT = 200;
/** A machine that is going down may lose its keepalive up to `within` ms after its peer link. */
const Dying = { within: 1000, silentTimeouts: 16, shortestSilence: 200 } as const;
const DEFAULT_GRACE = 3;

/** "asking" lasts for `keepalive.timeout` at most; "unknown" is the verdict without a keepalive. */
export type Verdict = "asking" | "dead" | "split-brain" | "unknown";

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
  /** Set while systems are lost and there is no keepalive. `outvoted`: this side would have withdrawn. */
  readonly unknown: { readonly outvoted: boolean; readonly minority: boolean } | null;
  /** Systems out of reach that did not say goodbye. */
  readonly verdicts: ReadonlyMap<Mac, Verdict>;
}

export interface WatchView {
  hold: string | null;
  lost: { system: Mac; verdict: Verdict }[];
  keepalive: KeepaliveView[];
}

const members = z.array(sideMemberSchema);
const snapshotSchema = z.object({
  version: z.literal(1),
  starting: z.boolean(),
  others: members,
  lost: members,
  sideAtChange: members,
  rivals: z.array(z.object({ address: z.string(), stance: z.enum(STANCES), side: members })),
});

const MEANING: Record<Exclude<Verdict, "asking">, string> = {
  dead: "is dead: its peer link and keepalive are both silent",
  "split-brain": "answers the keepalive but not the peer link: split brain",
  unknown: "is silent on the peer link; without portal.keepalive it may be dead or cut off",
};

/** For how many milliseconds a system forwards without its daemon. */
export function graceOf(settings: PortalSettings): number {
  return (settings.grace ?? DEFAULT_GRACE) * 1000;
}

/** Driven like a PortalProtocol: `handle`, `update`, `flush`. */
export class NeighbourWatch {
  revision = 0;
  private readonly peers = new KeepalivePeers();
  private starting = true;
  private leaving = false;
  private waitUntil = 0;
  private listenUntil = 0;
  private others: readonly SideMember[] = [];
  private readonly lost = new Map<Mac, { member: SideMember; at: number; askUntil: number }>();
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
  private interval: number = Interval.calm;
  private nextChange = Infinity;
  private updatedAt = Infinity;
  private notices: Notice[] = [];

  constructor(
    private settings: PortalSettings,
    now: number,
    snapshot?: unknown,
  ) {
    this.reconfigure(settings);
    this.startOver(now, true);
    if (snapshot !== undefined) this.restore(snapshotSchema.parse(snapshot), now);
  }

  reconfigure(settings: PortalSettings): void {
    this.settings = settings;
    this.peers.configure(settings);
  }

  /** After "fenced" the protocol must synchronise with its neighbours afresh, as after a cold start. */
  handle(event: PortalEvent, now: number): void {
    if (event.kind === "keepalive") this.receive(event.from, event.payload, now);
    if (event.kind === "leave") this.leaving = true;
    if (event.kind === "fenced") this.startOver(now, this.others.length > 0 || now < this.waitUntil);
  }

  /** The system said goodbye, or another has taken its place: its absence needs no verdict. */
  forget(system: Mac): void {
    const known = this.lost.delete(system) || this.others.some((other) => other.system === system);
    if (!known) return;
    this.others = this.others.filter((other) => other.system !== system);
    this.peers.doubt((sender) => sender === system);
    this.revision++;
  }

  /** The result keeps its identity while it is unchanged. */
  update(situation: Situation, now: number): Judgement {
    const { rank, working, others, apart } = situation;
    const self = { system: this.settings.system.mac, rank, working, starting: this.starting || apart };
    this.starting = self.starting;
    const nextExpiry = this.peers.expire(this.reportLifetime, now);
    this.discountStall(now);
    this.trackLosses([self, ...others], situation, now);
    this.giveUpOnDying();
    const rivals = apart ? [] : this.rivals();
    const hold = this.whyHold(situation, [self, ...others], rivals, now);
    if (hold === null && !apart) this.starting = false;
    const stance = this.leaving ? "leaving" : apart ? "apart" : hold === null ? "forwarding" : "withdrawn";
    this.announce({ stance, side: [{ ...self, starting: this.starting }, ...others] });
    this.conclude(hold, rivals, now);
    this.schedule(rivals, nextExpiry, now);
    return this.judgement;
  }

  flush(now: number): Effect[] {
    const packets = this.peers.flush(this.standing, this.interval, now);
    return [...packets, ...this.notices.splice(0).map((notice): Effect => ({ kind: "notice", ...notice }))];
  }

  deadline(): number {
    return Math.min(this.nextChange, this.peers.deadline(this.interval));
  }

  view(): WatchView {
    return {
      hold: this.judgement.hold,
      lost: [...this.judgement.verdicts].map(([system, verdict]) => ({ system, verdict })),
      keepalive: this.peers.view(),
    };
  }

  snapshot(): unknown {
    const rivals = this.peers.reports().filter((report) => this.isRival(report));
    const lost = [...this.lost.values()].map(({ member }) => member);
    const { starting, others, sideAtChange } = this;
    return { version: 1, starting, others, lost, sideAtChange, rivals };
  }

  private restore(snapshot: z.output<typeof snapshotSchema>, now: number): void {
    this.starting = snapshot.starting;
    this.others = snapshot.others;
    this.sideAtChange = snapshot.sideAtChange;
    for (const member of snapshot.lost)
      this.lost.set(member.system, { member, at: -Infinity, askUntil: now });
    this.peers.restore(snapshot.rivals, now);
  }

  private get timeout(): number {
    return (this.settings.config.keepalive?.timeout ?? 0) * 1000;
  }

  /** Longer than a daemon's restart, in which the other side of a split forwards but cannot answer. */
  private get reportLifetime(): number {
    return Math.max(graceOf(this.settings), 2 * Interval.calm) + 2 * Interval.split;
  }

  private startOver(now: number, wait: boolean): void {
    this.starting = true;
    this.waitUntil = now + (wait ? this.settings.config["startup-wait"] * 1000 : 0);
    this.listenUntil = now + Math.max(FIRST_ANSWER_WAIT, this.timeout);
    this.others = [];
    this.peers.doubt(() => true);
  }

  private receive(from: string, payload: Buffer, now: number): void {
    const refusal = this.peers.receive(from, payload, now);
    if (refusal !== null) this.notify("warn", `keepalive from ${from}: ${refusal}`);
  }

  /** Time in which this system was too busy to ask does not count against the one it asks. */
  private discountStall(now: number): void {
    const stall = now - this.updatedAt - (2 * this.timeout) / QUESTIONS_PER_TIMEOUT;
    for (const loss of this.lost.values())
      if (stall > 0 && loss.askUntil > this.updatedAt) loss.askUntil += stall;
    this.updatedAt = now;
  }

  private trackLosses(side: readonly SideMember[], { apart, uniqueRanks }: Situation, now: number): void {
    const others = side.slice(1);
    const present = new Set(others.map(({ system }) => system));
    const gone = this.others.filter(({ system }) => !present.has(system));
    if (gone.length > 0 || others.length !== this.others.length) this.sideAtChange = side;
    this.others = others;
    for (const member of gone)
      this.lost.set(member.system, { member, at: now, askUntil: now + this.timeout });
    if (gone.length > 0) this.peers.doubt((sender) => gone.some(({ system }) => system === sender));
    const leavers = this.peers
      .reports()
      .filter(({ stance }) => stance === "leaving")
      .map(senderOf);
    for (const [system, { member }] of this.lost) {
      const replaced = uniqueRanks === true && side.some(({ rank }) => rank === member.rank);
      const explained = present.has(system) || leavers.includes(system) || replaced;
      if (apart || explained || this.lost.size > LIMITS.systems) this.lost.delete(system);
    }
  }

  private mayBeDying(): Keepalive[] {
    return this.peers.lastForwardingBefore(
      (system) => (this.lost.get(system)?.at ?? -Infinity) + Dying.within,
    );
  }

  /** Silence so soon after a loss is the same failure, and not a restart that must be waited out. */
  private giveUpOnDying(): void {
    const patience = Math.max(Dying.silentTimeouts * this.timeout, Dying.shortestSilence);
    for (const peer of this.mayBeDying()) if (peer.unansweredFor > patience) peer.doubt();
  }

  private isOurs(system: Mac): boolean {
    return system === this.settings.system.mac || this.others.some((other) => other.system === system);
  }

  private isRival({ stance, side: [sender] }: Standing): boolean {
    return (stance === "forwarding" || stance === "withdrawn") && !!sender && !this.isOurs(sender.system);
  }

  /**
   * A rival that still lists our systems has not noticed the split, and so may list a dead one too, such as the
   * middle of a chain. Of its side, only those that answer us themselves count.
   */
  private rivals(): Standing[] {
    const reports = this.peers.reports();
    const answers = ({ system }: SideMember): boolean =>
      reports.some((report) => senderOf(report) === system);
    return reports
      .filter((standing) => this.isRival(standing))
      .map(({ stance, side }) => {
        const theirs = side.filter(({ system }) => !this.isOurs(system));
        return { stance, side: theirs.length < side.length ? theirs.filter(answers) : theirs };
      });
  }

  private isListening(now: number): boolean {
    return this.starting && now < this.listenUntil && this.peers.anySilent;
  }

  private whyHold(situation: Situation, side: SideMember[], rivals: Standing[], now: number): string | null {
    if (this.leaving) return "this system is leaving the portal";
    if (situation.apart) return null;
    if (this.starting && ((!situation.synchronised && now < this.waitUntil) || this.isListening(now))) {
      return "starting: waiting for the other systems, or for portal.startup-wait to pass";
    }
    for (const rival of rivals) {
      const reason = whyOutvoted(side, rival.side);
      if (reason === null) continue;
      const names = rival.side
        .map(({ system }) => system)
        .sort()
        .join(", ");
      return `split brain: the side of ${names} keeps the links because ${reason}; mend the peer link`;
    }
    // The loser of a split that has healed stays out until it can forward to the others again.
    const rejoining = !this.starting && situation.others.length > 0 && !situation.synchronised;
    return rejoining ? this.judgement.hold : null;
  }

  private announce(standing: Standing): void {
    if (same(standing, this.standing)) return;
    this.standing = standing;
    this.revision++;
    this.peers.askSoon();
  }

  private verdicts(rivals: Standing[], now: number): Map<Mac, Verdict> {
    const verdicts = new Map<Mac, Verdict>();
    const answering = new Set(this.peers.reports().map(senderOf));
    for (const [system, { askUntil }] of this.lost) {
      if (!this.peers.configured) verdicts.set(system, "unknown");
      else if (!answering.has(system)) verdicts.set(system, now < askUntil ? "asking" : "dead");
    }
    // A starting system answers the keepalive before the peer link as a matter of course.
    for (const [sender] of rivals.map(({ side }) => side)) {
      if (sender !== undefined && !sender.starting) verdicts.set(sender.system, "split-brain");
    }
    return verdicts;
  }

  private unknown(): Judgement["unknown"] {
    if (this.peers.configured || this.lost.size === 0) return null;
    const theirs = [...this.lost.values()].map(({ member }) => member);
    return {
      outvoted: whyOutvoted(this.sideAtChange, theirs) !== null,
      minority: this.others.length + 1 < theirs.length,
    };
  }

  private conclude(hold: string | null, rivals: Standing[], now: number): void {
    const verdicts = this.verdicts(rivals, now);
    const contested =
      [...verdicts.values()].includes("asking") || rivals.some(({ stance }) => stance === "forwarding");
    const judgement = { hold, starting: this.starting, contested, unknown: this.unknown(), verdicts };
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
    this.revision++;
  }

  private schedule(rivals: Standing[], nextExpiry: number, now: number): void {
    const { verdicts, contested, hold } = this.judgement;
    const urgent = this.isListening(now) || (contested && hold === null) || this.mayBeDying().length > 0;
    if ([...verdicts.values()].includes("asking")) this.interval = this.timeout / QUESTIONS_PER_TIMEOUT;
    else if (urgent) this.interval = Interval.contested;
    else this.interval = rivals.length > 0 || this.lost.size > 0 ? Interval.split : Interval.calm;
    const times = [
      ...(this.starting ? [this.waitUntil, this.listenUntil] : []),
      ...[...this.lost.values()].map(({ askUntil }) => askUntil),
      nextExpiry,
    ];
    this.nextChange = Math.min(...times.filter((time) => time > now));
  }

  private notify(level: Notice["level"], message: string): void {
    this.notices.push({ level, subject: "portal", message });
  }
}
