/** Whether this system draws traffic from the fabric and sends traffic to it, and if not, why. */
import type { LinkStatus } from "../../base/model/events.js";
import type { BridgeTable } from "./bridge-table.js";
import { type EvpnConfig, mappingsOf, VXLAN_OVERHEAD } from "./config.js";

/** Which of FRR's daemons run in this network namespace. */
export type FrrDaemons = Record<"zebra" | "bgpd", boolean>;

/** How far the system is from reaching the other tunnel endpoints, and why it cannot send yet. */
const UNREACHED = {
  "no-endpoint": "no remote tunnel endpoint is known",
  "no-route": "no remote tunnel endpoint has a route by an uplink",
  converging: "waiting for BGP to converge",
  reached: null,
} as const;
export type Reach = keyof typeof UNREACHED;

export interface Facts {
  config: EvpnConfig;
  status(name: string): LinkStatus | null;
  /** Why the devices that all VLANs share are not there. */
  broken: string | null;
  /** Why it leaves the fabric to the other systems of the portal. */
  yielding: string | null;
  drained: boolean;
  /** The fabric's member takes frames in. */
  collecting: boolean;
  reach: Reach;
}

function obstacle(facts: Facts): string | null {
  const { config, broken, yielding } = facts;
  if (broken !== null || yielding !== null) return broken ?? yielding;
  if (config.uplinks.some((name) => facts.status(name)?.up)) return null;
  return `every uplink is down: ${config.uplinks.join(", ")}`;
}

/**
 * Null if the shared address is to be advertised. That does not wait for remote endpoints: FRR accepts one only
 * when it has a route there, so two racks would wait for each other.
 */
export function whyWithdrawn(facts: Facts, closed = "the portal keeps its links closed"): string | null {
  if (facts.drained) return "the system is drained";
  return obstacle(facts) ?? (facts.collecting ? null : closed);
}

/** Null if frames that are sent to the fabric can arrive. */
export function whyCutOff(facts: Facts): string | null {
  return obstacle(facts) ?? UNREACHED[facts.reach];
}

export interface VniView {
  vlan: number;
  vni: number;
  /** Why its devices are not there. */
  problem: string | null;
  "local-addresses": number;
  "remote-addresses": number;
  "remote-vteps": string[];
}

export interface FabricView {
  enabled: true;
  address: string;
  /** Whether FRR is offered a route to the address. */
  advertised: boolean;
  "withdrawn-reason": string | null;
  /** Whether frames for the fabric leave by this system, by the others, or not at all. */
  sends: "itself" | "through-others" | "nothing";
  /** Why not by this system. */
  "sends-reason": string | null;
  frr: FrrDaemons;
  "needed-mtu": number;
  uplinks: Record<string, { state: "up" | "down" | "absent"; mtu: number | null }>;
  vnis: VniView[];
  problems: string[];
}

export type EvpnView = FabricView | { enabled: false };

/** What is looked up only to be shown. */
export interface Details {
  /** Null leaves out the counts and endpoints. */
  table: BridgeTable | null;
  vlanProblems: ReadonlyMap<number, string>;
  frr: FrrDaemons;
  advertised: boolean;
  /** Why the fabric's member does not forward. */
  blocked: string | null;
  othersSend: boolean;
  /** The interfaces that carry a VLAN of the fabric. */
  interfaces: readonly string[];
}

function* problemsIn(view: FabricView, facts: Facts, details: Details): Generator<string> {
  const { mtu } = facts.config;
  const missing = Object.entries(view.frr).flatMap(([name, runs]) => (runs ? [] : [name]));
  if (missing.length > 0) yield `FRR is not running here (no ${missing.join(" or ")}); start it`;
  const [withdrawn, unsent] = [view["withdrawn-reason"], view["sends-reason"]];
  if (withdrawn !== null) yield `${view.address} is withdrawn: ${withdrawn}`;
  if (unsent !== null && unsent !== withdrawn) {
    const blamesBgp = facts.reach === "no-endpoint" && missing.length === 0;
    const hint = blamesBgp ? "; check the BGP sessions and advertise-all-vni" : "";
    yield `this system sends nothing to the fabric itself: ${unsent}${hint}`;
  }
  for (const [name, uplink] of Object.entries(view.uplinks)) {
    if (uplink.mtu !== null && uplink.mtu < view["needed-mtu"])
      yield `uplink ${name} has MTU ${uplink.mtu}, so full frames are lost; raise the whole underlay's to ${view["needed-mtu"]}`;
  }
  const wide = details.interfaces.find((name) => (facts.status(name)?.mtu ?? 0) > mtu);
  if (wide !== undefined)
    yield `${wide} has MTU ${facts.status(wide)?.mtu}, but frames beyond ${mtu} do not cross the fabric; raise evpn.mtu`;
  for (const { vlan, problem } of view.vnis) if (problem !== null) yield `VLAN ${vlan}: ${problem}`;
}

export function fabricView(facts: Facts, details: Details): FabricView {
  const { config } = facts;
  const { table, blocked } = details;
  const uplink = (status: LinkStatus | null): FabricView["uplinks"][string] =>
    status === null ? { state: "absent", mtu: null } : { state: status.up ? "up" : "down", mtu: status.mtu };
  const fallback = details.othersSend ? "through-others" : "nothing";
  const withdrawn = whyWithdrawn(facts, blocked ?? undefined);
  const view: FabricView = {
    enabled: true,
    address: config.address,
    advertised: details.advertised,
    "withdrawn-reason": withdrawn,
    sends: blocked === null ? "itself" : fallback,
    "sends-reason": blocked === null ? null : (withdrawn ?? whyCutOff(facts) ?? blocked),
    frr: details.frr,
    "needed-mtu": config.mtu + VXLAN_OVERHEAD,
    uplinks: Object.fromEntries(config.uplinks.map((name) => [name, uplink(facts.status(name))])),
    vnis: mappingsOf(config).map(({ vlan, vni }) => ({
      vlan,
      vni,
      problem: details.vlanProblems.get(vlan) ?? null,
      "local-addresses": table?.count(vlan, "local") ?? 0,
      "remote-addresses": table?.count(vlan, "remote") ?? 0,
      "remote-vteps": [...(table?.endpointsOf(vlan) ?? [])].sort(),
    })),
    problems: [],
  };
  return { ...view, problems: [...problemsIn(view, facts, details)] };
}
