/** The ports at the two ends of a loop, and which of them gives way. */
import type { Mac } from "../../base/wire/mac.js";

/** In the order of their codes in a probe. */
export const END_KINDS = ["single", "lag", "multi-chassis"] as const;

export interface End {
  readonly system: Mac;
  readonly port: string;
  readonly kind: (typeof END_KINDS)[number];
  /** The id of a multi-chassis LAG, which is one end on all its systems; else 0. */
  readonly id: number;
  /** It is never blocked for a loop. */
  readonly exempt: boolean;
}

export function endKey({ system, port, id }: End): string {
  return id === 0 ? `${system} ${port}` : `${id}`;
}

export function sameEnd(a: End, b: End): boolean {
  return a.id === b.id && (a.id !== 0 || (a.system === b.system && a.port === b.port));
}

/**
 * Higher is blocked first. More hangs on a LAG than on a single port. But where the systems' own ports are joined
 * elsewhere, one cable loops a multi-chassis LAG with every system's uplink, so the LAG goes.
 */
function weakness({ kind, exempt }: End, carryNetwork: boolean): number {
  if (exempt) return 0;
  return { "multi-chassis": carryNetwork ? 1 : 4, lag: 2, single: 3 }[kind];
}

/** The shorter name comes first, so that eth2 is before eth10. */
function isLater(a: string, b: string): boolean {
  return a.length === b.length ? a > b : a.length > b.length;
}

/** Whether `a` is the one to block in a loop with `b`. Every system gives the same answer. */
export function givesWay(a: End, b: End, carryNetwork: boolean): boolean {
  if (sameEnd(a, b)) return true;
  const lead = weakness(a, carryNetwork) - weakness(b, carryNetwork) || a.id - b.id;
  if (lead !== 0) return lead > 0;
  return a.system === b.system ? isLater(a.port, b.port) : a.system > b.system;
}

/** Whether a frame that comes in by one end can leave by the other. */
export function areBridged(a: End, b: End, carryNetwork: boolean): boolean {
  return carryNetwork || a.system === b.system || a.id !== 0 || b.id !== 0;
}
