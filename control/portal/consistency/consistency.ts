/** Keeps up with what differs between the systems, and decides what this one does about it. */
import * as z from "zod";
import type { Notice } from "../../base/model/events.js";
import type { VlanMembership } from "../../base/model/forwarding.js";
import { keep } from "../../base/model/keep.js";
import { LIMITS } from "../../base/model/limits.js";
import type { Mac } from "../../base/wire/mac.js";
import type { Board } from "../channel/documents.js";
import type { LagAdvert, LocalLag, PortalDecisions, RemoteLag } from "../protocol.js";
import { type Difference, differencesOf, differenceText, subjectText } from "./differences.js";
import { Closing, type Party, shortfallOf, vlanLeader } from "./dispute.js";
import { membershipOf, type Partnering, PARTNERINGS, type Profile, PROFILES } from "./profile.js";

/** How long a link that is about to open waits for a newcomer's settings. */
const FIRST_PROFILE_WAIT = 1000;
const CARRY_NETWORK = "portal.carry-network";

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

/** What a restart must not undo until the other systems have been heard again. */
export const savedConsistencySchema = z.object({
  follows: z.array(
    z.object({
      lag: z.string(),
      system: z.string(),
      name: z.string(),
      vlans: z.object({ tagged: z.array(z.int()).readonly(), native: z.int().nullable() }),
    }),
  ),
  notCarrying: z.array(z.tuple([z.string(), z.string()])),
});
export type SavedConsistency = z.output<typeof savedConsistencySchema>;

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
  /** These two are by LAG id. */
  private leaders = new Map<number, Party>();
  private closings = new Map<number, Closing>();
  /**
   * The names of the systems that have `carry-network` off. The network sides stay joined when such a system is
   * lost, so it is remembered until it says otherwise or this one is reloaded.
   */
  private readonly notCarrying: Map<Mac, string>;
  /** Systems whose settings have not come, and until when links wait for them. */
  private awaited = new Map<Mac, number>();
  private peers: PortalDecisions["peers"] = [];
  private notices: Notice[] = [];
  private now = -Infinity;

  constructor(
    private readonly system: Mac,
    private readonly board: Board,
    saved: SavedConsistency = { follows: [], notCarrying: [] },
  ) {
    this.rulings = new Map(saved.follows.map(({ lag, ...follows }) => [lag, { follows }]));
    this.notCarrying = new Map(saved.notCarrying);
  }

  get deadline(): number {
    const closings = [...this.closings.values()].map(({ dueAt }) => dueAt);
    return Math.min(...[...closings, ...this.awaited.values()].filter((time) => time > this.now));
  }

  /** One system that has it off says that the network sides are joined elsewhere, so to carry them would loop. */
  get mayCarryNetwork(): boolean {
    return this.notCarrying.size === 0;
  }

  /** Whether every other system is known to have this system's value. */
  isAgreed(setting: string): boolean {
    return this.peers.every(
      ({ system }) => this.profiles.get(system)?.settings[setting] === this.own.settings[setting],
    );
  }

  /** Call it on a reload. */
  forgetLostSystems(): void {
    for (const system of this.notCarrying.keys())
      if (!this.peers.some((peer) => peer.system === system)) this.notCarrying.delete(system);
    this.compared = [];
    this.revision++;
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
    if (
      this.rulings.size +
        this.leaders.size +
        this.closings.size +
        this.awaited.size +
        this.differences.length ===
      0
    )
      return;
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

  snapshot(): SavedConsistency {
    return {
      follows: [...this.rulings].flatMap(([lag, { follows }]) => (follows ? { lag, ...follows } : [])),
      notCarrying: [...this.notCarrying],
    };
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
    this.noteWhoCarries();
    const remembered = [...this.notCarrying]
      .filter(([system]) => !profiles.has(system))
      .map(([system, name]) => {
        const profile = { name, number: null, settings: { [CARRY_NETWORK]: false }, lags: [] };
        return { system, profile, partnerings: [] };
      });
    this.report(differencesOf(this.own, this.ownPartnerings, [...remembered, ...others]));
    this.findDisputes(now);
  }

  private noteWhoCarries(): void {
    const { notCarrying } = this;
    for (const [system, { name, settings }] of this.profiles) {
      if (notCarrying.has(system) === (settings[CARRY_NETWORK] === false)) continue;
      if (!notCarrying.delete(system) && notCarrying.size < LIMITS.systems) notCarrying.set(system, name);
      this.revision++;
    }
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
    const before = this.closings;
    this.closings = new Map();
    this.leaders = new Map();
    for (const lag of this.own.lags) {
      const [own, parties] = [partyIn(this.system, this.own, lag), others.get(lag.id) ?? []];
      const [leader, shortfall] = [vlanLeader(own, parties), shortfallOf(own, parties)];
      if (leader !== null) this.leaders.set(lag.id, leader);
      if (shortfall === null) continue;
      const closing = before.get(lag.id);
      const lasts = closing?.shortfall.setting === shortfall.setting;
      this.closings.set(lag.id, lasts ? Object.assign(closing, { shortfall }) : new Closing(shortfall, now));
    }
  }

  private rule(lag: LocalLag, remotes: readonly RemoteLag[], now: number): Ruling | undefined {
    const [follows, hold] = [this.leaderOf(lag), this.holdOf(lag, remotes, now)];
    return (follows ?? hold) && { ...(follows && { follows }), ...(hold && { hold }) };
  }

  private leaderOf({ id, name }: LocalLag): Ruling["follows"] {
    const before = this.rulings.get(name)?.follows;
    if (before !== undefined && this.awaited.has(before.system)) return before;
    const leader = this.leaders.get(id);
    return leader && { system: leader.system, name: leader.name, vlans: membershipOf(leader.lag) };
  }

  private holdOf({ id, name, advert }: LocalLag, remotes: readonly RemoteLag[], now: number): Ruling["hold"] {
    const unknown = remotes.some(({ system }) => now < (this.awaited.get(system) ?? now));
    if (unknown && advert.activeLinks.length === 0) return "unknown";
    const closing = this.closings.get(id);
    const advertOf = (system: Mac): LagAdvert | undefined =>
      remotes.find((remote) => remote.system === system)?.advert;
    if (!closing?.holds(advert, advertOf, now)) return undefined;
    const { setting, better } = closing.shortfall;
    const difference = this.differences.find(
      (each) =>
        each.lag === name &&
        each.setting === setting &&
        each.systems.some(({ mac }) => mac === better[0]?.system),
    );
    return difference
      ? { reason: differenceText(difference), remedy: difference.remedy }
      : { reason: `${setting} of LAG ${name} differs between the systems`, remedy: "see `xlag show portal`" };
  }

  private actionOn({ lag, setting }: Difference): string | null {
    const { follows, hold } = this.rulings.get(lag ?? "") ?? {};
    switch (setting) {
      case CARRY_NETWORK:
        return "peer links carry no traffic between single ports";
      case "vlans":
      case "native-vlan":
        return follows ? `the LAG has the VLANs that it has on ${follows.name}` : null;
      case "mtu":
      case "lacp.mode":
        return typeof hold === "object" ? "the LAG's members are closed" : null;
      default:
        return null;
    }
  }

  private notify(level: Notice["level"], message: string): void {
    this.notices.push({ level, subject: "consistency", message });
  }
}
