/**
 * Elects the one port, across all systems, that may forward without being aggregated.
 *
 * A system first advertises itself as a candidate, and opens its port only when that has had time to reach
 * the others. The lowest system MAC wins a tie. A port that is open stays so when a lower candidate appears.
 */
import type { Mac } from "../../base/wire/mac.js";
import type { LagAdvert, RemoteLag } from "../../portal/protocol.js";

/** Well over a round trip between systems. */
const ELECTION_TIME = 1000;

export interface Fallback {
  phase: LagAdvert["fallback"];
  member: string | null;
  /** When a candidate has waited long enough; null once it has. */
  until: number | null;
}

export const NO_FALLBACK: Fallback = { phase: "none", member: null, until: null };

/** `candidates` are this system's, best first. */
export function electFallback(
  old: Fallback,
  candidates: readonly string[],
  system: Mac,
  remotes: readonly RemoteLag[],
  now: number,
): Fallback {
  const member = candidates.find((name) => name === old.member) ?? candidates[0];
  if (member === undefined) return NO_FALLBACK;
  const rivals = remotes.filter(({ advert }) => advert.fallback !== "none");
  const open = rivals.filter(({ advert }) => advert.fallback === "active");
  const lowest = (others: readonly RemoteLag[]): boolean => others.every((other) => system < other.system);
  if (remotes.length === 0 || (old.phase === "active" && lowest(open))) {
    return { phase: "active", member, until: null };
  }
  const until = old.phase === "candidate" ? old.until : now + ELECTION_TIME;
  if (until !== null && until > now) return { phase: "candidate", member, until };
  return { phase: open.length === 0 && lowest(rivals) ? "active" : "candidate", member, until: null };
}
