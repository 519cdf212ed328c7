/**
 * A multi-chassis LAG whose systems would treat the partner's frames differently.
 *
 * Every system ranks the parties alike. The LAG follows the best one that has links, everywhere, so the portal
 * still acts as one switch. A system that is not configured for what the LAG then carries gives up its links.
 */
import type { Mac } from "../../base/wire/mac.js";
import type { LagAdvert } from "../protocol.js";
import { type LagProfile, membershipOf } from "./profile.js";

export interface Party {
  readonly system: Mac;
  readonly name: string;
  readonly number: number | null;
  readonly lag: LagProfile;
}

export interface Outcome {
  /** The system whose VLANs the LAG has here. */
  readonly leader: Party;
  /** What this system lacks of the leader's settings, if the others' links can do without its own. */
  readonly lacks: string | null;
  /** The leader's links forward already. */
  readonly covered: boolean;
}

function sameVlans(a: LagProfile, b: LagProfile): boolean {
  return a.vlans === b.vlans && a.native === b.native;
}

function isStatic({ mode }: LagProfile): boolean {
  return mode === "off";
}

export function forwardAlike(a: LagProfile, b: LagProfile): boolean {
  return sameVlans(a, b) && isStatic(a) === isStatic(b) && (a.mtu ?? b.mtu) === (b.mtu ?? a.mtu);
}

/** The majority comes before the larger set, so that a rolling reload never closes more than half of the systems. */
function ranked(parties: readonly Party[]): Party[] {
  const count = (matches: (other: LagProfile) => boolean): number =>
    parties.filter(({ lag }) => matches(lag)).length;
  const scored = parties.map((party) => {
    const { lag } = party;
    const scores = [
      Number(!isStatic(lag)),
      count((other) => sameVlans(lag, other)),
      membershipOf(lag).tagged.length + Number(lag.native !== null),
      count(({ mtu }) => mtu === lag.mtu),
      lag.mtu ?? 0,
      -(party.number ?? 0),
    ];
    return { party, scores };
  });
  scored.sort((a, b) => {
    const lead = b.scores.map((score, place) => score - (a.scores[place] ?? 0)).find((each) => each !== 0);
    return lead ?? (a.party.system < b.party.system ? -1 : 1);
  });
  return scored.map(({ party }) => party);
}

/** The setting for which `own` cannot stand in for `leader`; null if it can. */
function lacking(own: LagProfile, leader: LagProfile): string | null {
  // A static partner notices a closed link only by its carrier, and loses frames until then.
  if (isStatic(own)) return isStatic(leader) ? null : "lacp.mode";
  if (leader.native !== null && leader.native !== own.native) return "native-vlan";
  if ((own.mtu ?? Infinity) < (leader.mtu ?? 0)) return "mtu";
  const tagged = new Set(membershipOf(own).tagged);
  return membershipOf(leader).tagged.every((vlan) => tagged.has(vlan)) ? null : "vlans";
}

export class Dispute {
  private readonly parties: readonly Party[];
  private readonly lacks: ReadonlyMap<Party, string | null>;

  /** `since` is when the difference was first seen. */
  constructor(
    private readonly own: Party,
    others: readonly Party[],
    readonly since: number,
  ) {
    this.parties = ranked([own, ...others]);
    const better = this.parties.slice(0, this.parties.indexOf(own));
    this.lacks = new Map(better.map((party) => [party, lacking(own.lag, party.lag)]));
  }

  /** Null while this system's own settings apply. */
  outcome(advertOf: (system: Mac) => LagAdvert | undefined): Outcome | null {
    const ready = ({ system }: Party): number => advertOf(system)?.readyLinks ?? 0;
    const leader = this.parties.find((party) => ready(party) > 0);
    if (leader === undefined || forwardAlike(leader.lag, this.own.lag)) return null;
    const staying = this.parties.filter(({ lag }) => forwardAlike(lag, leader.lag));
    const links = staying.reduce((sum, party) => sum + ready(party), 0);
    const enough = staying.every(({ lag }) => links >= lag.minLinks);
    return {
      leader,
      lacks: enough ? (this.lacks.get(leader) ?? null) : null,
      covered: staying.some(({ system }) => advertOf(system)?.activeLinks.length),
    };
  }
}
