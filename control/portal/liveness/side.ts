/** A side is a set of systems that reach each other over peer links. This is the rule that picks between two. */
import * as z from "zod";
import type { Mac } from "../../base/wire/mac.js";
import type { LocalLag, LocalState } from "../protocol.js";

export interface SideMember {
  readonly system: Mac;
  /** 0..255. The side with the lowest wins a tie: the portal system number, or 0 for a master. */
  readonly rank: number;
  /** It has a multi-chassis link that could carry traffic. */
  readonly working: boolean;
  /** It has not yet opened its links under the shared identity. */
  readonly starting: boolean;
}

export const sideMemberSchema = z.object({
  system: z.string(),
  rank: z.number(),
  working: z.boolean(),
  starting: z.boolean(),
});

/** An EVPN fabric is no partner, unless there is no other. But a system that alone has lost it is of little use. */
export function hasWorkingLinks({ drained, lags }: LocalState): boolean {
  const works = ({ members }: LocalLag): boolean => members.some((member) => member.usable);
  if (drained || lags.some(({ fabric }) => fabric?.outdone)) return false;
  return lags.some((lag) => works(lag) && (lag.fabric === undefined || lags.length === 1));
}

function compareMembers(a: SideMember, b: SideMember): number {
  return a.rank - b.rank || (a.system < b.system ? -1 : a.system > b.system ? 1 : 0);
}

/** Why `theirs` wins against `ours`, or null if it does not. Of two disjoint sides, exactly one wins. */
export function whyOutvoted(ours: readonly SideMember[], theirs: readonly SideMember[]): string | null {
  const criteria: [string, (side: readonly SideMember[]) => number][] = [
    ["it has working links and this side has none", (side) => Number(side.some((member) => member.working))],
    ["it was forwarding first", (side) => Number(side.some((member) => !member.starting))],
    ["it is the larger side", (side) => side.length],
  ];
  if (theirs.length === 0) return null;
  for (const [reason, strength] of criteria) {
    const lead = strength(theirs) - strength(ours);
    if (lead !== 0) return lead > 0 ? reason : null;
  }
  const ranksFirst = theirs.some((rival) => ours.every((member) => compareMembers(rival, member) < 0));
  return ranksFirst ? "it has the lowest number or the master" : null;
}
