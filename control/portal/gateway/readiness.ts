/** Whether a system can route in a VLAN. */
import { type Family, familyOf, isRoutable } from "../../base/wire/ip-address.js";

/** An anycast host interface, as the kernel has it. */
export interface HostState {
  readonly name: string;
  readonly vlan: number;
  readonly link: "absent" | "down" | "no-carrier" | "up";
  readonly addresses: readonly string[];
  /** Its `anycast-addresses`. */
  readonly declared: readonly string[];
  readonly forwards: Readonly<Record<Family, boolean>>;
  /** Its IPv6 link-local addresses are all tentative, so it cannot ask for neighbours yet. */
  readonly tentative: boolean;
}

const LINK_FAULTS = {
  absent: "the interface is absent",
  down: "the interface is down",
  "no-carrier": "the interface has no carrier",
} as const;

const FORWARDING_OFF = {
  ipv4: "IPv4 forwarding is off (net.ipv4.ip_forward)",
  ipv6: "IPv6 forwarding is off (net.ipv6.conf.all.forwarding)",
} as const;

export interface Expectations {
  /** This system's shared addresses. */
  shared: readonly string[];
  /** Those that other systems share and this one lacks. */
  missing: readonly string[];
  /** All that other systems have. */
  elsewhere: readonly string[];
}

/** Why a system with these interfaces, all in one VLAN, cannot route there; null if it can. */
export function obstacleIn(hosts: readonly HostState[], expected: Expectations): string | null {
  for (const { link } of hosts) if (link !== "up") return LINK_FAULTS[link];
  const present = new Set(hosts.flatMap(({ addresses }) => addresses));
  const lacked = [...expected.shared, ...expected.missing].find((address) => !present.has(address));
  if (lacked !== undefined) return `it lacks the gateway's address ${lacked}`;
  if (![...present].some(isRoutable) && expected.elsewhere.some(isRoutable)) return "it has no address";
  const families = new Set(expected.shared.map(familyOf));
  for (const family of families)
    if (hosts.some(({ forwards }) => !forwards[family])) return FORWARDING_OFF[family];
  const detecting = families.has("ipv6") && hosts.some(({ tentative }) => tentative);
  return detecting ? "duplicate address detection is still running" : null;
}
