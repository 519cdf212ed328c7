/** How often each keepalive path is asked. */
import type { Mac } from "../../base/wire/mac.js";
import type { Standing } from "./keepalive-codec.js";
import { type KeepalivePeers, relayedSystem, senderOf } from "./keepalive-peers.js";
import type { Pace } from "./keepalive.js";
import type { Losses, Verdict } from "./losses.js";

/** Milliseconds between questions. */
export const Interval = { calm: 1000, split: 200, listening: 70, contested: 20 } as const;

interface Outlook {
  readonly verdicts: ReadonlyMap<Mac, Verdict>;
  readonly hold: string | null;
  readonly rivals: readonly Standing[];
  /** This system is starting, and listens for peers that have not answered. */
  readonly listening: boolean;
}

/** Only those whose word is awaited are asked often, since a portal has up to 64 systems that all ask. */
export function setPaces(
  peers: KeepalivePeers,
  losses: Losses,
  { verdicts, hold, rivals, listening }: Outlook,
  now: number,
): void {
  const pathsTo = (systems: Iterable<Mac>): Set<unknown> =>
    new Set([...systems].flatMap((system) => [...peers.pathsTo(system), peers.relayedPath(system)]));
  const undecided = [...verdicts].flatMap(([system, verdict]) => (verdict === "asking" ? [system] : []));
  const sought = pathsTo(undecided.filter((system) => now < (losses.lost.get(system)?.askUntil ?? now)));
  const awaited = pathsTo(undecided);
  const outOfReach = pathsTo(verdicts.keys());
  const dying = losses.mayBeDying();
  const toYield = rivals.filter(({ stance }) => stance === "forwarding" && hold === null).map(senderOf);
  peers.setPaces((path): Pace => {
    if (sought.has(path)) return { interval: losses.pace, searching: true };
    if (dying.includes(path) || awaited.has(path)) return { interval: Interval.contested, searching: true };
    if (path.report === null && listening) return { interval: Interval.listening };
    const relayedInVain = path.report === null && relayedSystem(path.address) !== null;
    if (!outOfReach.has(path) || relayedInVain) return { interval: Interval.calm };
    return { interval: toYield.includes(path.system ?? undefined) ? Interval.contested : Interval.split };
  });
}
