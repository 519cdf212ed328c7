import type { Notice } from "../../base/model/events.js";
import type { FdbEntry } from "../../base/model/fdb.js";
import type { Machine } from "./machine.js";
import type { Invariant } from "./world.js";

/** Follows what happens to machines. */
export interface Watcher {
  /** Its daemon has started: `cold`, or from the data plane that the last one left. */
  started?(machine: Machine, cold: boolean, now: number): void;
  /** Its data plane has a new forwarding state. */
  applied?(machine: Machine): void;
  /** It took in a frame from outside the portal. Called when the daemon would hear of the source. */
  accepted?(machine: Machine, source: FdbEntry, now: number): void;
  /** Its daemon has ended or stalled. */
  interrupted?(machine: Machine): void;
  /** A cable, a data plane or a daemon has changed. */
  pathsChanged?(): void;
  /** Its core has logged something. */
  noticed?(machine: Machine, notice: Notice): void;
  /** Whether the invariant cannot be expected to hold just now. */
  excuses?(invariant: Invariant): boolean;
}
