/**
 * The wanted forwarding state: the one plain value that every protocol reduces to.
 *
 * It is immutable. A part that did not change keeps its identity from one state to the next, which is how
 * the map writer skips it.
 */
import type { TagKind } from "../wire/ethernet.js";
import type { Mac } from "../wire/mac.js";
import type { PortGuard } from "./guards.js";

export interface ForwardingState {
  /** This system's address on peer links. */
  readonly system: Mac;
  /** The tag that names a frame's VLAN; the C-tag if left out. The other kind is carried as it is. */
  readonly tag?: TagKind;
  readonly ports: readonly Port[];
  readonly portal: PortalForwarding | null;
  /** Whether loop probes and other signs of a loop are tapped. */
  readonly loopProtection?: boolean;
}

export type { Tap } from "./guards.js";

export type Port = SinglePort | HostPort | LagPort;

export interface VlanMembership {
  readonly tagged: readonly number[];
  /** The VLAN of untagged frames; null drops them. */
  readonly native: number | null;
  /** The port is also a peer link. What crosses that has the sync VLAN's C-tag, and nothing else has. */
  readonly sharedWithPeerLink?: true;
}

/** A port on the interface of the same name. */
export interface SinglePort {
  readonly kind: "single";
  readonly name: string;
  readonly open: boolean;
  /** "peer-link" makes the port carry encapsulated frames alone. */
  readonly vlans: VlanMembership | "peer-link";
  readonly guard?: PortGuard;
}

export interface HostPort {
  readonly kind: "host";
  readonly name: string;
  readonly vlan: number;
  /** Whether its VLAN reaches anything beyond this system's host interfaces. */
  readonly carrier: boolean;
}

export interface LagPort {
  readonly kind: "lag";
  /** For a LAG that only other systems have, `foreignLagName(id)`. */
  readonly name: string;
  /** The portal-wide id; null for a local LAG. */
  readonly id: number | null;
  readonly vlans: VlanMembership | "peer-link";
  readonly members: readonly { readonly name: string; readonly collecting: boolean }[];
  /** Gives the port conversation ID, which indexes `links` and `localLinks`. */
  readonly classifier: Classifier;
  /** Where each conversation leaves: by a distributing member, or by another system. */
  readonly links: ConversationTable<Egress>;
  /** The member for a frame that another system sent Down. The same object as `links` if that is all local. */
  readonly localLinks: ConversationTable<Egress>;
  /** Drop a frame that arrives on another link than `links` names. */
  readonly discardWrong: boolean;
  /** Null makes this system the gateway of every conversation that reaches it. */
  readonly gateway: Gateway | null;
  readonly guard?: PortGuard;
}

export interface Gateway {
  readonly classifier: Classifier;
  /** The gateway system of each conversation, this one included. */
  readonly systems: ConversationTable<Mac>;
}

export type Egress = { readonly member: string } | { readonly system: Mac };

/** Conversation `id` takes `choices[picks[id]]`, and is dropped where that is undefined. */
export interface ConversationTable<T> {
  readonly choices: readonly T[];
  readonly picks: Uint8Array;
}

/** The pick of a conversation that has nowhere to go. */
export const NO_CHOICE = 255;

/** In a service map, this stands for every service that has no entry of its own. */
export const OTHER_SERVICES = 0xffff_ffff;

export type Classifier =
  /** Seed 0 is the hash that systems and partners can agree on. */
  | { readonly algorithm: "flow-hash"; readonly seed: number }
  /** The conversation is the service's entry in the map, or else the low 12 bits of the service ID. */
  | {
      readonly algorithm: "c-vid" | "s-vid" | "i-sid";
      readonly serviceMap: ReadonlyMap<number, number> | null;
    };

export interface PortalForwarding {
  /**
   * drcp: relay for other systems, learn from peer-link frames, and flood through gateways.
   * mslacp: no relaying, an FDB fed by the protocol, and floods assigned by the system that took them in.
   */
  readonly style: "gateway" | "active-active";
  readonly carryNetwork: boolean;
  /** The tag on everything that crosses a peer link. */
  readonly syncVlan: number | null;
  /** Data frames up to this length cross a peer link in the UDP envelope. Without it, none does. */
  readonly udpRoom?: number;
  /** The other systems in the portal now. Frames from any other are dropped. */
  readonly peers: readonly Peer[];
}

export interface Peer {
  readonly system: Mac;
  /** The peer-link port that leads there. */
  readonly via: string;
}

/** The FDB's name for the single ports, local LAGs and host interfaces of another system. */
export function peerPortName(system: Mac): string {
  return `peer:${system}`;
}

/** Whether the port carries envelopes, alone or beside its VLANs. */
export function isPeerLink(port: Port): boolean {
  return port.kind !== "host" && (port.vlans === "peer-link" || port.vlans.sharedWithPeerLink === true);
}

export function foreignLagName(id: number): string {
  return `lag:${id}`;
}

export function choiceFor<T>(table: ConversationTable<T>, conversation: number): T | undefined {
  return table.choices[table.picks[conversation] ?? NO_CHOICE];
}
