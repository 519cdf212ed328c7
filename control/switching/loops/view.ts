/** What `show loops` reports, and the words for a block. */
import type { Mac } from "../../base/wire/mac.js";
import type { Case } from "./cases.js";
import { sameEnd } from "./ends.js";

export interface BlockView {
  /** The system that blocked it. A multi-chassis LAG is then blocked on all. */
  system: Mac;
  port: string;
  /** Whether the port, or a part of it, is this system's. */
  local: boolean;
  "reason-code": "loop" | "bpdu-guard";
  reason: string;
  remedy: string;
  vlan: number | null;
  /** `port` is null for a system that does not look for loops. */
  "other-end": { system: Mac; port: string | null } | null;
  /** Null while the cause lasts, and for another system's block. */
  "returns-in-seconds": number | null;
}

export interface LoopsView {
  enabled: boolean;
  /** Of the whole portal. */
  blocked: BlockView[];
  /** The ports on which storm control is dropping frames. */
  storms: string[];
  counters: Record<string, number>;
}

export function reasonFor({ end, loop }: Case): string {
  if (loop === null) return "a BPDU arrived, and the port has BPDU guard";
  const { from, vlan, through } = loop;
  if (through !== null) return `it loops with a port of ${through} in VLAN ${vlan}`;
  if (sameEnd(end, from)) return `what it sends in VLAN ${vlan} comes back on it`;
  return `it loops with ${from.port} of ${from.system} in VLAN ${vlan}`;
}

function remedyFor({ end, loop }: Case): string {
  if (loop === null) return "unplug the switch behind it, or turn its bpdu-guard off";
  if (loop.through === null && sameEnd(end, loop.from))
    return "remove the loop behind it, or make its far end a LAG too";
  return "remove the cable or switch that joins the two";
}

export function blockView(block: Case, local: boolean, returnsIn: number | null): BlockView {
  const { end, loop } = block;
  return {
    system: end.system,
    port: end.port,
    local,
    "reason-code": loop === null ? "bpdu-guard" : "loop",
    reason: reasonFor(block),
    remedy: remedyFor(block),
    vlan: loop?.vlan ?? null,
    "other-end": loop && {
      system: loop.through ?? loop.from.system,
      port: loop.through ? null : loop.from.port,
    },
    "returns-in-seconds": returnsIn === null ? null : Math.max(0, Math.ceil(returnsIn / 1000)),
  };
}

/** For health. */
export function problemsIn({ blocked, storms }: LoopsView): string[] {
  return [
    ...blocked.map(({ system, port, reason }) => `${port} of ${system} is blocked: ${reason}`),
    ...storms.map((port) => `${port}: storm control is dropping frames`),
  ];
}
