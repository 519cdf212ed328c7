/**
 * The seam between one system's LAGs and the protocol that joins systems.
 *
 * The system reports facts about its own LAGs; the protocol answers with a directive for each. Both sides
 * keep an object's identity while its content is unchanged, so that a change costs one LAG's work.
 */
import type { Effect, Event, LinkStatus, ProbeTarget } from "../base/model/events.js";
import type { Gateway, Peer } from "../base/model/forwarding.js";
import type { Mac } from "../base/wire/mac.js";
import type { SystemId } from "../base/wire/system-id.js";
import type { CommonPortalConfig } from "./config.js";

/** `Own` holds the keys of `portal` that belong to one protocol. */
export interface PortalSettings<Own = unknown> {
  /** `key` already holds the content of `key-file`. */
  config: CommonPortalConfig & Own;
  /** This system's own ID. Its MAC is the source of everything sent on a peer link. */
  system: SystemId;
  /** `system.grace`, in seconds: neighbours wait that long for a daemon whose probes are still answered. */
  grace?: number;
  /** A number in [0, 1). Seeded in the simulator, cryptographic in the daemon. */
  random: () => number;
}

export interface LacpPartner {
  system: SystemId;
  key: number;
  portPriority: number;
  portNumber: number;
  state: number;
}

export interface LocalMember {
  readonly name: string;
  /** Unique in this system, stable across reloads and restarts; 1..1023. */
  readonly index: number;
  readonly portPriority: number;
  readonly status: LinkStatus | null;
  /** Null until a partner has spoken, and on static LAGs. */
  readonly partner: LacpPartner | null;
  readonly actorState: number;
  /** It could aggregate if no directive held it. */
  readonly usable: boolean;
}

/** What the other systems need to know of a LAG here. The protocol carries it unchanged. */
export interface LagAdvert {
  /** The link numbers of the distributing members. */
  readonly activeLinks: readonly number[];
  /** Members that count toward the minimum number of links. */
  readonly readyLinks: number;
  /** A member hears LACP. */
  readonly hearsPartner: boolean;
  /** A member could be, or is, the LAG's one fallback port. */
  readonly fallback: "none" | "candidate" | "active";
}

/** A multi-chassis LAG of this system. `Keys` are those of its settings that a protocol reads. */
export interface LocalLag<Keys = unknown> {
  readonly name: string;
  readonly id: number;
  readonly config: Keys;
  readonly members: readonly LocalMember[];
  /** The partner of the aggregator that the LAG uses, or would use if it were not held. */
  readonly partner: { readonly system: SystemId; readonly key: number } | null;
  readonly advert: LagAdvert;
  /** Whether this system, on its own, would discard wrong conversations. */
  readonly discardWrong: boolean;
  /** Its tracked uplinks are all down, so this system is a gateway of last resort. */
  readonly isolated?: boolean;
  /** Set on the LAG of an EVPN fabric. `outdone`: this system cannot reach the fabric, and another last could. */
  readonly fabric?: { readonly outdone: boolean };
  /** The smallest MTU of its members. */
  readonly mtu: number | null;
}

export interface LocalState<Keys = unknown> {
  readonly lags: readonly LocalLag<Keys>[];
  /** A peer link that is a LAG is up while a member distributes. */
  readonly peerLinks: readonly { readonly name: string; readonly up: boolean; readonly mtu: number | null }[];
  /** Of the other ports whose frames cross a peer link, the one with the largest MTU. */
  readonly largestPort?: { readonly name: string; readonly mtu: number };
  readonly drained: boolean;
  /** Every other system present is known to have the same `portal.mac`. */
  readonly macAgreed?: boolean;
}

export interface MemberDirective {
  readonly portNumber: number;
  readonly portPriority: number;
  /** Why the member must stay out of sync (LACP's STANDBY), and what would clear it. */
  readonly hold: string | null;
}

export interface RemoteLag {
  readonly system: Mac;
  /** drcp: its portal system number. */
  readonly number: number | null;
  readonly advert: LagAdvert;
}

export interface LagDirective {
  /** The identity that the partner sees. Null keeps the members silent: it is not known yet. */
  readonly actor: { readonly system: SystemId; readonly key: number } | null;
  /** Why all members must stay out of sync, and what would clear it. */
  readonly hold: string | null;
  readonly members: ReadonlyMap<string, MemberDirective>;
  /** The same LAG on the other systems of the portal, in a stable order. */
  readonly remotes: readonly RemoteLag[];
  /**
   * All systems have the same port algorithm and maps, so one link map spans the portal. If not, the partner
   * is told Unspecified, and frames leave by local members while there is one.
   */
  readonly sharedLinkMap: boolean;
  /** Every other system would discard wrong conversations. */
  readonly othersDiscardWrong: boolean;
  readonly gateway: Gateway | null;
  /** The members that hear another partner than the portal's. It would hold them if the LAG chose theirs. */
  readonly strays?: readonly string[];
}

export interface PortalDecisions {
  /** By LAG id, for every LAG in the last `LocalState`. */
  readonly lags: ReadonlyMap<number, LagDirective>;
  /** LAGs that only other systems have, and to which this system must forward directly. */
  readonly foreignLags: ReadonlyMap<number, readonly RemoteLag[]>;
  /** drcp: the gateways of each of `foreignLags`, for a port with no native VLAN. */
  readonly foreignGateways?: ReadonlyMap<number, Gateway>;
  readonly peers: readonly Peer[];
  /** Those of `peers` that have said that they understand the portal channel. */
  readonly channelPeers: readonly Peer[];
  readonly probes: readonly ProbeTarget[];
  /** Overrides `portal.carry-network` while the systems disagree on it. */
  readonly carryNetwork?: boolean;
}

/** In "frame" events and "send" effects, `interface` is the name of a peer link, which may be a LAG. */
export type PortalEvent =
  | Extract<Event, { kind: "tick" | "frame" | "keepalive" | "liveness" | "fenced" | "leave" }>
  /** The LAGs whose partners can be asked about a lost system. */
  | { kind: "witnesses"; lags: readonly string[] }
  /** What all of them have said of one, in answer to questions from the time `since` or later. */
  | { kind: "testimony"; system: Mac; since: number; testimony: Testimony };

/**
 * seen: a partner has working links that do not end on this side. unseen: none that was asked has. gone: the same, and
 * there is no partner, or part of one, that could know better.
 */
export type Testimony = "seen" | "unseen" | "gone";

/** The fields of `show portal` that both protocols have. */
export interface PortalView {
  state: "formed" | "stand-alone";
  error: string | null;
}

/**
 * One step is `handle` at most once, then `update` until the decisions stop changing, then `flush`.
 * `update` is also called before anything else.
 */
export interface PortalProtocol<LagKeys = unknown> {
  handle(event: PortalEvent, now: number): void;
  update(local: LocalState<LagKeys>, now: number): PortalDecisions;
  /** The packets and notices that the step gave rise to. */
  flush(now: number): Effect[];
  /** When a tick is next needed; Infinity for never. */
  deadline(): number;
  view(now: number): PortalView;
  /** JSON that the protocol's constructor takes back after a restart. */
  snapshot(): unknown;
  /** Rises whenever a new snapshot must be stored. */
  readonly revision: number;
}
