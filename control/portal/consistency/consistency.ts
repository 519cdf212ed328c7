/** Keeps up with what differs between the systems, and decides what this one does about it. */
import * as z from "zod";
import type { Notice } from "../../base/model/events.js";
import type { VlanMembership } from "../../base/model/forwarding.js";
import { keep } from "../../base/model/keep.js";
import type { Mac } from "../../base/wire/mac.js";
import type { Board } from "../channel/documents.js";
import type { LocalLag, PortalDecisions, RemoteLag } from "../protocol.js";
import { type Difference, differencesOf, differenceText, subjectText } from "./differences.js";
import { Dispute, forwardAlike, type Party } from "./dispute.js";
import { membershipOf, type Partnering, PARTNERINGS, type Profile, PROFILES } from "./profile.js";

/** How long working links outlast a difference, in milliseconds, so that reloading every system flaps none. */
const CLOSING_WAIT = 3000;
/** How long a link that is about to open waits for a newcomer's settings. */
const FIRST_PROFILE_WAIT = 1000;

export interface Explanation {
  readonly reason: string;
  readonly remedy: string;
}

/** What overrides a LAG's own configuration while the systems differ. */
export interface Ruling {
  /** The system whose VLANs the LAG has here. */
  readonly follows?: { readonly system: Mac; readonly name: string; readonly vlans: VlanMembership };
  /** Why its members must stay out of sync. "unknown": another system's settings are yet to come. */
  readonly hold?: Explanation | "unknown";
  /** Why the partner refuses its members. */
  readonly misnumbered?: Explanation;
}

export interface DifferenceView extends Difference {
  /** What this system does about it; null for nothing. */
  action: string | null;
}

/** The rulings that follow another system, so that a restart does not undo them for a moment. */
export const savedRulingsSchema = z.array(
  z.object({
    lag: z.string(),
    follows: z.object({
      system: z.string(),
      name: z.string(),
      vlans: z.object({ tagged: z.array(z.int()).readonly(), native: z.int().nullable() }),
    }),
    hold: z.object({ reason: z.string(), remedy: z.string() }).optional(),
  }),
);
export type SavedRulings = z.output<typeof savedRulingsSchema>;

const DISPUTED = ["vlans", "native-vlan", "mtu", "lacp.mode"];

export class Consistency {
  /** By the name of the LAG. The map and each ruling keep their identity while they are unchanged. */
  rulings: ReadonlyMap<string, Ruling>;
  /** Rises when a snapshot would differ. */
  revision = 0;
  private own: Profile = { name: "", number: null, settings: {}, lags: [] };
  private ownPartnerings: Partnering[] = [];
  private profiles: ReadonlyMap<Mac, Profile> = new Map();
  /** The values that the last comparison was made from. */
  private compared: readonly unknown[] = [];
  private differences: readonly Difference[] = [];
  private disputes = new Map<number, Dispute>();
  /** Systems whose settings have not come, and until when links wait for them. */
  private awaited = new Map<Mac, number>();
  private peers: PortalDecisions["peers"] = [];
  private notices: Notice[] = [];
  private now = -Infinity;

  constructor(
    private readonly system: Mac,
    private readonly board: Board,
    saved: SavedRulings = [],
  ) {
    this.rulings = new Map(saved.map(({ lag, ...ruling }) => [lag, ruling]));
  }

  get deadline(): number {
    const closings = [...this.disputes.values()].map(({ since }) => since + CLOSING_WAIT);
    return Math.min(...[...closings, ...this.awaited.values()].filter((time) => time > this.now));
  }

  /** One system that has it off says that the network sides are joined elsewhere, so to carry them would loop. */
  get mayCarryNetwork(): boolean {
    return !this.differences.some(({ setting }) => setting === "portal.carry-network");
  }

  /** Whether every other system is known to have this system's value. */
  isAgreed(setting: string): boolean {
    return this.peers.every(
      ({ system }) => this.profiles.get(system)?.settings[setting] === this.own.settings[setting],
    );
  }

  setProfile(profile: Profile): void {
    this.own = keep(this.own, profile);
    this.board.publish(PROFILES, profile);
  }

  setPartnerings(partnerings: Partnering[]): void {
    if (keep(this.ownPartnerings, partnerings) === this.ownPartnerings) return;
    this.ownPartnerings = partnerings;
    this.board.publish(PARTNERINGS, partnerings);
  }

  update(decisions: PortalDecisions, lags: readonly LocalLag[], now: number): void {
    this.now = now;
    this.compare(decisions, now);
    if (this.rulings.size + this.disputes.size + this.awaited.size + this.differences.length === 0) return;
    const rulings = new Map<string, Ruling>();
    for (const lag of lags) {
      const ruling = this.rule(lag, decisions.lags.get(lag.id)?.remotes ?? [], now);
      if (ruling !== undefined) rulings.set(lag.name, ruling);
    }
    for (const difference of this.differences) {
      const { lag, setting, remedy } = difference;
      if (lag === null || setting !== "id") continue;
      rulings.set(lag, { ...rulings.get(lag), misnumbered: { reason: differenceText(difference), remedy } });
    }
    const before = this.rulings;
    for (const [name, ruling] of rulings) rulings.set(name, keep(before.get(name), ruling));
    this.rulings = keep(before, rulings);
    if (this.rulings !== before) this.revision++;
  }

  takeNotices(): Notice[] {
    return this.notices.splice(0);
  }

  view(): DifferenceView[] {
    return this.differences.map((difference) => ({ ...difference, action: this.actionOn(difference) }));
  }

  snapshot(): SavedRulings {
    return [...this.rulings].flatMap(([lag, { follows, hold }]) =>
      follows === undefined ? [] : [{ lag, follows, ...(typeof hold === "object" && { hold }) }],
    );
  }

  private compare({ peers, channelPeers }: PortalDecisions, now: number): void {
    const [profiles, partnerings] = [this.board.documents(PROFILES), this.board.documents(PARTNERINGS)];
    const inputs = [peers, channelPeers, profiles, partnerings, this.own, this.ownPartnerings];
    if (inputs.every((input, place) => input === this.compared[place])) return;
    this.compared = inputs;
    this.peers = peers;
    this.profiles = profiles;
    const unknown = channelPeers.filter(({ system }) => !profiles.has(system));
    this.awaited = new Map(
      unknown.map(({ system }) => [system, this.awaited.get(system) ?? now + FIRST_PROFILE_WAIT]),
    );
    const others = peers
      .filter(({ system }) => !this.awaited.has(system))
      .map(({ system }) => ({
        system,
        profile: profiles.get(system) ?? null,
        partnerings: partnerings.get(system) ?? [],
      }));
    this.report(differencesOf(this.own, this.ownPartnerings, others));
    this.findDisputes(now);
  }

  private report(differences: readonly Difference[]): void {
    const before = new Set(this.differences.map(differenceText));
    const mended = new Set(this.differences.map(subjectText));
    for (const difference of differences) {
      const text = differenceText(difference);
      mended.delete(subjectText(difference));
      if (!before.has(text)) this.notify("warn", `${text}; ${difference.remedy}`);
    }
    for (const subject of mended)
      this.notify("info", `${subject} no longer differs among the systems present`);
    this.differences = differences;
  }

  private findDisputes(now: number): void {
    const partyIn = (system: Mac, { name, number }: Profile, lag: Party["lag"]): Party => ({
      system,
      name,
      number,
      lag,
    });
    const others = new Map<number, Party[]>(this.own.lags.map(({ id }) => [id, []]));
    for (const [system, profile] of this.profiles)
      for (const lag of profile.lags) others.get(lag.id)?.push(partyIn(system, profile, lag));
    const before = this.disputes;
    this.disputes = new Map();
    for (const lag of this.own.lags) {
      const parties = others.get(lag.id) ?? [];
      if (parties.every((party) => forwardAlike(party.lag, lag))) continue;
      const since = before.get(lag.id)?.since ?? now;
      this.disputes.set(lag.id, new Dispute(partyIn(this.system, this.own, lag), parties, since));
    }
  }

  private rule(lag: LocalLag, remotes: readonly RemoteLag[], now: number): Ruling | undefined {
    const { follows, hold } = this.rulings.get(lag.name) ?? {};
    if (follows !== undefined && this.awaited.has(follows.system)) return { follows, ...(hold && { hold }) };
    const forwards = lag.advert.activeLinks.length > 0;
    if (!forwards && remotes.some(({ system }) => now < (this.awaited.get(system) ?? now)))
      return { hold: "unknown" };
    const dispute = this.disputes.get(lag.id);
    const outcome = dispute?.outcome((system) =>
      system === this.system ? lag.advert : remotes.find((remote) => remote.system === system)?.advert,
    );
    if (!dispute || !outcome) return undefined;
    const { leader, lacks, covered } = outcome;
    const ruling = { follows: { system: leader.system, name: leader.name, vlans: membershipOf(leader.lag) } };
    if (lacks === null || (forwards && !(covered && now >= dispute.since + CLOSING_WAIT))) return ruling;
    return { ...ruling, hold: this.explain(lag.name, lacks, leader) };
  }

  private explain(lag: string, setting: string, leader: Party): Explanation {
    const difference = this.differences.find(
      (each) =>
        each.lag === lag && each.setting === setting && each.systems.some(({ mac }) => mac === leader.system),
    );
    return difference
      ? { reason: differenceText(difference), remedy: difference.remedy }
      : { reason: `${setting} of LAG ${lag} differs from ${leader.name}`, remedy: "see `xlag show portal`" };
  }

  private actionOn({ lag, setting }: Difference): string | null {
    if (setting === "portal.carry-network") return "peer links carry no traffic between single ports";
    const { follows, hold } = this.rulings.get(lag ?? "") ?? {};
    if (follows === undefined || !DISPUTED.includes(setting)) return null;
    return `the LAG follows ${follows.name}${hold === undefined ? "" : ", and its members here are closed"}`;
  }

  private notify(level: Notice["level"], message: string): void {
    this.notices.push({ level, subject: "consistency", message });
  }
}
