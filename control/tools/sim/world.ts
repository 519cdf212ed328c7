/** What the parts of one simulation share. */
import type { Notice } from "../../base/model/events.js";
import type { Clock } from "./clock.js";
import type { Random } from "./random.js";

export interface TimelineEntry {
  time: number;
  /** A system, a switch, a host or a cable. */
  source: string;
  level: Notice["level"] | "action" | "violation";
  text: string;
}

export type Invariant =
  | "loop"
  | "duplicate"
  | "reflection"
  | "two-gateways"
  | "stuck-timer"
  | "undelivered"
  | "flooded"
  | "leaked"
  | "false-verdict"
  | "blocked"
  | "unsettled";

/** An invariant that does not hold yet. */
export interface Complaint {
  invariant: Invariant;
  detail: string;
}

export class Violation extends Error {
  constructor(
    readonly invariant: Invariant,
    readonly time: number,
    readonly detail: string,
  ) {
    super(`${invariant} at ${time.toFixed(3)} ms: ${detail}`);
  }
}

export interface World {
  readonly clock: Clock;
  readonly random: Random;
  log(source: string, level: TimelineEntry["level"], text: string): void;
  violate(invariant: Invariant, detail: string): void;
  /** A control frame left an interface, named as in `a:eth0`. */
  capture(from: string, frame: Buffer): void;
  /** Something happened that may decide whether a liveness probe is answered. */
  pathsChanged(): void;
}
