import type { Notice } from "../../base/model/events.js";
import type { Address, FdbBatch, FdbChange, FdbEntry } from "../../base/model/fdb.js";
import type { ForwardingState } from "../../base/model/forwarding.js";
import type { StormClass, Tap } from "../../base/model/guards.js";
import type { Mac } from "../../base/wire/mac.js";
import type { Config } from "../../config/schema.js";
import type { SharedAddress } from "../../portal/gateway/shared-addresses.js";
import type { Job } from "../linux/jobs.js";
import type { GatewayTable } from "./gateway-table.js";
import type { Advice } from "../nics/advice.js";
import type { OffloadView } from "./routing/view.js";

/** A frame of DRCP or MSLACP on an interface that is no peer link. Only its Ethernet header is known. */
export interface Stray {
  interface: string;
  header: Buffer;
}

export interface DataPlaneOptions {
  pinDir: string;
  /** Take over the maps pinned in `pinDir`, with the state in them. If false, they start empty. */
  adopt: boolean;
  onSightings: (entries: FdbEntry[]) => void;
  onTaps?: (taps: Tap[]) => void;
  onStray?: (stray: Stray) => void;
  onNotice: (notice: Notice) => void;
}

/** How frames get in and out of an interface. */
export interface InterfacePath {
  ingress: "xdp" | "tc";
  egress: "xdp" | "tc";
  /** Why it is not native XDP both ways. */
  reason: string | null;
}

export interface Counters {
  interfaces: Record<string, Record<"in-pkts" | "in-octets" | "out-pkts" | "out-octets", number>>;
  /** Frames dropped, by reason. */
  drops: Record<string, number>;
  /** Things that happened to frames that were not dropped. */
  events: Record<string, number>;
  /** What storm control has dropped, for each port on which it has dropped anything. */
  storms: Record<string, Record<StormClass, number>>;
}

/** The BPF programs and their maps, as the daemon sees them. */
export interface DataPlane {
  /** Whether it took over running maps. They keep forwarding as they were until the first `apply`. */
  readonly adopted: boolean;
  readonly gateways: GatewayTable;
  /** Throws, changing nothing, if an interface belongs to a bond, a bridge or another XDP program. */
  checkInterfaces(config: Config): void;
  /**
   * Attaches to the switched interfaces that exist, creates host interfaces, and lets go of all others.
   * Call it at start, on reload, and whenever an interface appears, vanishes or changes more than its carrier.
   * Returns the interfaces that cannot be used, each with the reason.
   */
  syncInterfaces(config: Config): Map<string, string>;
  /** The last two as jobs, which a running daemon needs: they can wait for the kernel for seconds. */
  checkingInterfaces(config: Config): Job;
  syncingInterfaces(config: Config): Job<Map<string, string>>;
  apply(state: ForwardingState): void;
  /** Call it after `apply`. Returns the addresses for which there was no room. */
  writeFdb(changes: readonly FdbChange[]): Address[];
  /** The entries of adopted maps. */
  readFdb(): FdbBatch[];
  /** The entries hit since the last call. */
  sweepHits(): Iterable<Address>;
  /** Returns false if an earlier lease had run out. */
  renewLease(milliseconds: number): boolean;
  /** Whether the lease in the maps still holds. */
  leaseHolds(): boolean;
  /**
   * One octet of mapped memory, valid until `close`. The programs set it when a frame from the peer `system`
   * arrives on the peer-link port `link`, and the caller clears it. Ask again when the forwarding state changes.
   */
  heardMark(link: string, system: Mac): Uint8Array;
  /** An octet of the same kind, which the programs set whenever they forward a frame to an interface. */
  trafficMark(reader: "probes" | "carrier"): Uint8Array;
  /** The addresses for which anycast host interfaces answer with the anycast MAC. They outlive the daemon. */
  sharedAddresses(): SharedAddress[];
  share(address: SharedAddress): void;
  unshare(address: SharedAddress): void;
  /** The next hops that XDP has routed to since the last call. */
  sweepNextHops(): Iterable<Address>;
  counters(): Counters;
  offload(): OffloadView;
  paths(): Record<string, InterfacePath>;
  /** What only an operator can mend about an interface. */
  advice(name: string): Advice[];
  /** Lets go and leaves the data plane forwarding. */
  close(): void;
  /** Detaches, restores the interfaces, and removes host interfaces and pins. */
  destroy(): void;
}
