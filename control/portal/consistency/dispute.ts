/** A multi-chassis LAG whose systems would treat the partner's frames differently. Every system judges it alike. */
import type { Mac } from "../../base/wire/mac.js";
import type { LagAdvert } from "../protocol.js";
import { type LagProfile, membershipOf } from "./profile.js";

/** How long working links outlast a difference, in milliseconds, so that changing every system flaps none. */
const CLOSING_WAIT = 3000;
/** If the other links fail this soon after ours closed, the partner is taken to need ours: it has a minimum too. */
const BACKLASH = 10_000;

export interface Party {
  readonly system: Mac;
  readonly name: string;
  readonly number: number | null;
  readonly lag: LagProfile;
}

function sameVlans(a: LagProfile, b: LagProfile): boolean {
  return a.vlans === b.vlans && a.native === b.native;
}

/** The party with the highest scores, the first deciding; then the lowest number, then the lowest MAC. */
function best(parties: readonly [Party, ...Party[]], scoresOf: (lag: LagProfile) => number[]): Party {
  const scored = parties.map((party) => ({ party, scores: [...scoresOf(party.lag), -(party.number ?? 0)] }));
  return scored.reduce((a, b) => {
    const lead = a.scores.map((score, place) => score - (b.scores[place] ?? 0)).find((each) => each !== 0);
    return (lead === undefined ? a.party.system < b.party.system : lead > 0) ? a : b;
  }).party;
}

/**
 * The system whose VLANs the LAG has everywhere; null if they are this one's. To follow it leaks and loses
 * nothing, so no link needs to close.
 */
export function vlanLeader(own: Party, others: readonly Party[]): Party | null {
  if (others.every(({ lag }) => sameVlans(lag, own.lag))) return null;
  const parties = [own, ...others] as const;
  const leader = best(parties, (lag) => [
    parties.filter((party) => sameVlans(party.lag, lag)).length,
    membershipOf(lag).tagged.length + Number(lag.native !== null),
  ]);
  return sameVlans(leader.lag, own.lag) ? null : leader;
}

/** A setting that no system can take from another, and that makes this one's links lose frames. */
export interface Shortfall {
  readonly setting: "lacp.mode" | "mtu";
  /** The systems that do not fall short. */
  readonly better: readonly Party[];
}

export function shortfallOf(own: Party, others: readonly Party[]): Shortfall | null {
  const negotiating = others.filter(({ lag }) => lag.mode !== "off");
  // On a LAG that is static everywhere nothing closes: its partner would lose frames until it noticed.
  if (own.lag.mode === "off")
    return negotiating.length > 0 ? { setting: "lacp.mode", better: negotiating } : null;
  const ownMtu = own.lag.mtu ?? Infinity;
  if (negotiating.every(({ lag }) => (lag.mtu ?? 0) <= ownMtu)) return null;
  // The majority comes before the larger value, so that a rolling change never closes more than half of the systems.
  const parties = [own, ...negotiating.filter(({ lag }) => lag.mtu !== null)] as const;
  const leader = best(parties, ({ mtu }) => [parties.filter(({ lag }) => lag.mtu === mtu).length, mtu ?? 0]);
  const wanted = leader.lag.mtu ?? 0;
  return ownMtu < wanted
    ? { setting: "mtu", better: negotiating.filter(({ lag }) => (lag.mtu ?? 0) >= wanted) }
    : null;
}

/** Decides when the members of a LAG that falls short here are closed. */
export class Closing {
  readonly dueAt: number;
  private closedAt: number | null = null;
  private needed = false;

  constructor(
    public shortfall: Shortfall,
    now: number,
  ) {
    this.dueAt = now + CLOSING_WAIT;
  }

  holds(own: LagAdvert, advertOf: (system: Mac) => LagAdvert | undefined, now: number): boolean {
    const { better } = this.shortfall;
    const adverts = better.flatMap(({ system }) => advertOf(system) ?? []);
    const ready = adverts.reduce((sum, { readyLinks }) => sum + readyLinks, 0);
    const enough = better.every(({ lag }) => ready >= lag.minLinks);
    this.needed ||= !enough && this.closedAt !== null && now < this.closedAt + BACKLASH;
    const covered = adverts.some(({ activeLinks }) => activeLinks.length > 0);
    const due = own.activeLinks.length === 0 || (covered && now >= this.dueAt);
    const holds = enough && due && !this.needed;
    this.closedAt = holds ? (this.closedAt ?? now) : null;
    return holds;
  }
}
