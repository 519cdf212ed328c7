/** What goes into the cores and what comes out. Time is in milliseconds on a monotonic clock. */
import type { Mac } from "../wire/mac.js";
import type { Address, FdbChange, FdbEntry } from "./fdb.js";
import type { Tap } from "./guards.js";

export interface LinkStatus {
  /** Administratively up and with carrier. */
  up: boolean;
  mac: Mac;
  mtu: number;
  /** Mbit/s; null when the driver does not say. */
  speed: number | null;
  fullDuplex: boolean;
  /** xlag took its carrier away, and it is not back yet. The link counts as up, but can carry nothing. */
  dark?: boolean;
}

export type Event =
  /** The deadline passed. */
  | { kind: "tick" }
  /** A null status means that the interface is absent, as each one is until its first event. */
  | { kind: "link"; interface: string; status: LinkStatus | null }
  /** A control frame as it was on the wire, VLAN tag included. */
  | { kind: "frame"; interface: string; frame: Buffer }
  /** A datagram, or the answer to a ping. `roundTrip` is a ping's, without the time that the daemon took to read it. */
  | { kind: "keepalive"; from: string; payload: Buffer; roundTrip?: number }
  /** A probed system stopped answering, or answers again. A new probe target counts as alive. */
  | ({ kind: "liveness"; alive: boolean } & ProbeTarget)
  /** All paths over peer links that carry less than their interface's MTU. */
  | { kind: "path-mtus"; paths: PathMtu[] }
  /** Sources that the data plane saw where the FDB does not have them. */
  | { kind: "sightings"; entries: FdbEntry[] }
  /** What the data plane shows to loop protection and the guards. */
  | { kind: "taps"; taps: Tap[] }
  /** The answer to "sweep": entries seen as a source, on their own port, since the sweep before. */
  | { kind: "hits"; addresses: Iterable<Address>; /** Further slices of this sweep follow. */ more?: boolean }
  /** Entries that the data plane had no room for. */
  | { kind: "fdb-full"; addresses: Address[] }
  | { kind: "clear-fdb"; port?: string; vlan?: number }
  | { kind: "drain"; on: boolean }
  /** The data plane's lease ran out while the daemon was stalled: the others took this system for dead. */
  | { kind: "fenced" }
  /** The daemon is about to end, and to leave its data plane to a successor of any release. */
  | { kind: "handover" }
  /** Say goodbye and withdraw all links. */
  | { kind: "leave" };

export interface ProbeTarget {
  /** A peer-link port: an interface or a local LAG. */
  link: string;
  system: Mac;
  /** This system is keeping off the link. The probes tell the other, which then finds this one silent. */
  shunned?: boolean;
}

export interface PathMtu extends ProbeTarget {
  /** The link itself, or a member of it. */
  interface: string;
  mtu: number;
}

/** Something an operator would want in the log and in the event history. */
export interface Notice {
  level: "info" | "warn" | "error";
  /** A port, a LAG, "portal" or "fdb". */
  subject: string;
  message: string;
}

/** The shell applies the forwarding state first and these afterwards: others hear only what is already true. */
export type Effect =
  | { kind: "send"; interface: string; frame: Buffer }
  /** A payload that `isPing` is for the kernel at that address, which returns it. */
  | { kind: "keepalive"; to: string; payload: Buffer }
  | { kind: "fdb"; changes: FdbChange[] }
  | { kind: "sweep" }
  | ({ kind: "notice" } & Notice);
