/** Which system gives way when those of a portal differ in their `evpn` sections. */
import type { VlanMembership } from "../../base/model/forwarding.js";
import type { Mac } from "../../base/wire/mac.js";
import type { Difference } from "../consistency/differences.js";
import { type EvpnConfig, FABRIC, mappingsOf } from "./config.js";

/**
 * Why this system must keep out of the fabric. Two tunnel addresses would each draw a copy of every flood, and two
 * VNIs for one VLAN would mix VLANs. The system with the lower MAC stays. Where the VLANs differ too, one of
 * them lacks a VLAN of the LAG, and gives way for that.
 */
export function disputeIn(differences: readonly Difference[], own: Mac): string | null {
  const withLower = differences.flatMap((difference) =>
    difference.systems.filter(({ mac }) => mac < own).map(({ mac }) => ({ ...difference, mac })),
  );
  const address = withLower.find(({ setting }) => setting === "evpn.address");
  if (address !== undefined) return `another system of the portal has the tunnel address ${address.remote}`;
  const hasOtherVlans = (system: Mac): boolean =>
    withLower.some(({ lag, setting, mac }) => lag === FABRIC.lag && setting === "vlans" && mac === system);
  const clash = withLower.some(({ setting, mac }) => setting === "evpn.vnis" && !hasOtherVlans(mac));
  return clash ? "another system of the portal has other VNIs for the same VLANs" : null;
}

/** Why this system cannot carry all of the LAG's VLANs, which are those of one system of the portal. */
export function shortcomingOf(
  config: EvpnConfig,
  lag: VlanMembership,
  refused: Iterable<number>,
): string | null {
  const [broken] = refused;
  if (broken !== undefined) return `it lacks the devices of VLAN ${broken}`;
  const mapped = new Set(mappingsOf(config).map(({ vlan }) => vlan));
  const unmapped = lag.tagged.find((vlan) => !mapped.has(vlan));
  return unmapped === undefined ? null : `it has no VNI for VLAN ${unmapped}, and another system has`;
}
