/** What the routers' agreement means for one system's data plane. */
import type { Mac } from "../../base/wire/mac.js";

/** Of one anycast host interface. */
export interface Duty {
  /** The system that takes the frames to the anycast MAC in this one's place. */
  readonly deputy: Mac | null;
  /** The deputy also takes the packets that are sent to the interface's own MAC to be routed. */
  readonly transit: boolean;
  /** Routed packets leave with the anycast MAC as their source. */
  readonly anycastSource: boolean;
  /** The interface must not answer or advertise for shared addresses. */
  readonly mute: boolean;
  /** Another system can route in this VLAN. */
  readonly covered: boolean;
}

/** The addresses that only one router has, each with that router; null is this system. */
export type Owners = ReadonlyMap<string, Mac | null>;

/** What outlives a restart of the daemon, so that the restart moves no traffic. */
export interface Memory {
  /** When the restore delay began; null if none runs. */
  readonly restoredAt: number | null;
  readonly term: number;
}
