/** The part of `show portal` that both protocols have: lost systems and the keepalive. */
import { table } from "../../base/wire/text.js";
import type { WatchView } from "../../portal/liveness/neighbour-watch.js";

/** Empty when there is nothing to show. */
export function renderWatch({ lost, keepalive, witnesses = [] }: WatchView): string {
  const verdicts = lost.map(({ system, verdict }) => [system, verdict]);
  const peers = keepalive.map(({ address, system, state, error, "round-trip": seconds }) => [
    address,
    system,
    state,
    typeof seconds === "number" ? `${(seconds * 1000).toFixed(1)} ms` : null,
    error,
  ]);
  return [
    ...(verdicts.length > 0 ? [table(["LOST SYSTEM", "VERDICT"], verdicts)] : []),
    ...(peers.length > 0 ? [table(["KEEPALIVE", "SYSTEM", "STATE", "ROUND TRIP", "ERROR"], peers)] : []),
    ...(witnesses.length > 0
      ? [`Partners that would be asked about a lost system: ${witnesses.join(", ")}`]
      : []),
  ].join("\n\n");
}
