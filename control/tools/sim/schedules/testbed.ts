/** A portal with its partners and hosts, as random schedules need it. */
import type { Cable } from "../cable.js";
import type { Host, SendOptions } from "../host.js";
import type { Machine } from "../machine.js";
import type { Oracle } from "../oracle/oracle.js";
import type { Random } from "../random.js";
import type { Simulation } from "../simulation.js";
import type { Guest } from "./stations.js";
import type { Strays } from "./strays.js";
import type { VerdictWatch } from "./verdicts.js";

/** Consecutive, so that the default maps give them different gateways and links. */
export const TAGGED_VLANS = [10, 11, 12];
export const EVERY_TAG = [undefined, ...TAGGED_VLANS];
export const NATIVE_VLAN = 1;
/** Each system has one, for the roaming host. */
export const SPARE_PORT = "spare";
/** Free ports of every system and partner, for cables that do not belong there. */
export const STRAY_PORTS = ["stray0", "stray1"] as const;

export interface Member {
  machine: Machine;
  /** On a single port of the system. */
  host: Host;
  /** What its configuration is built from, and reloads change. */
  portal: Record<string, unknown>;
  lags: Record<string, Record<string, unknown>>;
  /** In seconds. */
  ageing: number;
}

export interface Partner {
  /** Of its LAG in the portal. */
  id: number;
  machine: Machine;
  lacp: boolean;
  host: Host;
  links: { cable: Cable; member: Member }[];
}

export interface Network {
  sim: Simulation;
  protocol: "drcp" | "mslacp";
  keepalive: boolean;
  members: Member[];
  partners: Partner[];
  peerCables: Cable[];
}

export interface Testbed extends Network {
  /** A host that is unplugged from one system and plugged into another. */
  roamer: Host;
  guests: Guest[];
  oracle: Oracle;
  verdicts: VerdictWatch;
  strays: Strays;
}

export function configOf({ portal, lags, ageing }: Partial<Member>): object {
  const port = { vlans: TAGGED_VLANS };
  return {
    system: { grace: 1 },
    portal,
    lags,
    ports: Object.fromEntries(["net", SPARE_PORT, ...STRAY_PORTS].map((name) => [name, port])),
    // A partner stands for a server, which leaves loops to the portal.
    "loop-protection": portal ? { recovery: 1, "longest-recovery": 2 } : { enabled: false },
    fdb: { ageing },
    lldp: { enabled: false },
  };
}

export function randomFlow(random: Random): SendOptions {
  return { vlan: random.pick([0, ...TAGGED_VLANS]) || undefined, flow: random.integer(0, 65535) };
}

export function hostsOf({ members, partners }: Testbed): Host[] {
  return [...members, ...partners].map(({ host }) => host);
}
