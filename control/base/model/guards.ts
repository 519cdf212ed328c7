/** What guards a port, and what the data plane shows to the guards. bpf/guards/ follows the same rules. */
import type { Mac } from "../wire/mac.js";
import type { ForwardingState, Port, VlanMembership } from "./forwarding.js";

export const BPDU_ADDRESS: Mac = "01:80:c2:00:00:00";
/** Cisco's BPDUs for single VLANs. */
export const PVST_ADDRESS: Mac = "01:00:0c:cc:cc:cd";
/** A locally administered group address, which any switch floods. */
export const LOOP_PROBE_ADDRESS: Mac = "03:78:6c:61:67:4c";

export const STORM_CLASSES = ["broadcast", "multicast", "unknown-unicast"] as const;
export type StormClass = (typeof STORM_CLASSES)[number];

export interface PortGuard {
  /** A blocked port carries no VLAN. Its links, and the protocols on them, go on as before. */
  readonly blocked: boolean;
  /** Though blocked, it passes a few BPDUs. */
  readonly passesBpdus: boolean;
  /** BPDUs that arrive are dropped and reported. */
  readonly bpduGuard: boolean;
  /** The most frames a second that it takes in. */
  readonly storm: Readonly<Partial<Record<StormClass, number>>>;
}

export type Tap =
  /**
   * A loop probe, from its EtherType's end on. `port` may be `peerPortName(system)`. `tag` is the VID that it
   * arrived with, or 0.
   */
  | { kind: "probe"; port: string; tag: number; payload: Buffer }
  /** A BPDU on a port with BPDU guard. */
  | { kind: "bpdu"; port: string }
  /** Many floods have come in, the latest in this VLAN. In a storm, some were dropped. */
  | { kind: "floods" | "storm"; port: string; vlan: number };

const NO_VLANS: VlanMembership = { tagged: [], native: null };

export function guardOf(port: Port): PortGuard | undefined {
  return port.kind === "host" ? undefined : port.guard;
}

export function isBlocked(port: Port): boolean {
  return guardOf(port)?.blocked === true;
}

/** The VLANs that a port has, whether or not it is blocked. */
export function configuredVlans(port: Port): VlanMembership {
  if (port.kind === "host") return { tagged: NO_VLANS.tagged, native: port.vlan };
  return port.vlans === "peer-link" ? NO_VLANS : port.vlans;
}

/** The VLANs that it forwards now. */
export function carriedVlans(port: Port): VlanMembership {
  return isBlocked(port) ? NO_VLANS : configuredVlans(port);
}

export function hasVlan({ tagged, native }: VlanMembership, vlan: number): boolean {
  return native === vlan || tagged.includes(vlan);
}

/** The native VLAN, or else the lowest. */
export function firstVlan({ tagged, native }: VlanMembership): number | undefined {
  return native ?? tagged[0];
}

/**
 * Whether the data plane keeps to itself a probe that `system` sent in the VLAN `sentIn` and that has arrived in
 * `vlan`. Any other probe goes on as data. With loop protection on, both sorts are tapped.
 */
export function endsHere(state: ForwardingState, system: Mac, sentIn: number, vlan: number | null): boolean {
  const { portal } = state;
  const joined = portal?.carryNetwork === true && portal.peers.some((peer) => peer.system === system);
  return state.loopProtection === true && (system === state.system || joined) && sentIn === vlan;
}
