/** What `show gateways` reports. */
import type { Mac } from "../../base/wire/mac.js";
import type { Outcome } from "./routers.js";

export interface GatewayView {
  vlan: number;
  "anycast-mac": Mac;
  /** Why this system cannot route here; null if it can. */
  reason: string | null;
  /** The system that routes in this one's place; null if this one does. */
  "handed-to": Mac | null;
  "shared-addresses": string[];
}

export interface GatewaysView {
  stateful: boolean;
  /** Seconds left of the restore delay. */
  "restore-in": number | null;
  interfaces: Record<string, GatewayView>;
  /** Health lists these too. */
  problems: string[];
}

function* problemsIn(
  { stateful, interfaces, "restore-in": restoreIn }: Omit<GatewaysView, "problems">,
  carryNetwork: boolean,
  dissenters: readonly Mac[],
): Generator<string> {
  for (const [name, { reason }] of Object.entries(interfaces))
    if (reason !== null) yield `${name}: cannot route: ${reason}`;
  if (restoreIn !== null) yield "the restore delay is running";
  if (stateful && !carryNetwork) yield "routing.stateful has no effect while portal.carry-network is off";
  for (const system of dissenters) yield `routing.stateful is off on ${system}; set it on every system`;
}

/** `outcome` is null until the first decision. */
export function gatewaysView(
  hosts: readonly { name: string; vlan: number; anycastMac: Mac }[],
  { stateful, carryNetwork }: { stateful: boolean; carryNetwork: boolean },
  outcome: Outcome | null,
  now: number,
): GatewaysView {
  const interfaces = hosts.map(({ name, vlan, anycastMac }): [string, GatewayView] => {
    const decided = outcome?.vlans.get(vlan);
    const view = {
      vlan,
      "anycast-mac": anycastMac,
      reason: decided?.obstacle ?? null,
      "handed-to": decided?.duty.deputy ?? null,
      "shared-addresses": [...(decided?.shared.keys() ?? [])],
    };
    return [name, view];
  });
  const restoreAt = outcome?.restoreAt ?? null;
  const view = {
    stateful,
    "restore-in": restoreAt === null ? null : Math.max(0, Math.ceil((restoreAt - now) / 1000)),
    interfaces: Object.fromEntries(interfaces),
  };
  return { ...view, problems: [...problemsIn(view, carryNetwork, outcome?.dissenters ?? [])] };
}
