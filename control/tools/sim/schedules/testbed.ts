/** A portal with its partners and hosts, as random schedules need it. */
import type { Cable } from "../cable.js";
import type { Host, SendOptions } from "../host.js";
import type { Machine } from "../machine.js";
import type { Random } from "../random.js";
import type { Simulation } from "../simulation.js";

/** Consecutive, so that the default maps give them different gateways and links. */
export const TAGGED_VLANS = [10, 11, 12];

export interface Member {
  machine: Machine;
  /** On a single port of the system. */
  host: Host;
  /** What its configuration is built from, and reloads change. */
  portal: Record<string, unknown>;
  lags: Record<string, Record<string, unknown>>;
}

export interface Partner {
  host: Host;
  links: { cable: Cable; member: Member }[];
}

export interface Testbed {
  sim: Simulation;
  protocol: "drcp" | "mslacp";
  keepalive: boolean;
  members: Member[];
  partners: Partner[];
  peerCables: Cable[];
}

export function configOf({ portal, lags }: Partial<Pick<Member, "portal" | "lags">>): object {
  return {
    system: { grace: 1 },
    portal,
    lags,
    ports: { net: { vlans: TAGGED_VLANS } },
    lldp: { enabled: false },
  };
}

export function randomFlow(random: Random): SendOptions {
  return { vlan: random.pick([0, ...TAGGED_VLANS]) || undefined, flow: random.integer(0, 65535) };
}

export function hostsOf({ members, partners }: Testbed): Host[] {
  return [...members, ...partners].map(({ host }) => host);
}
