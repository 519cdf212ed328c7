/** A copy of what the kernel's bridges know: on which side each address is, and each VLAN's remote tunnel endpoints. */
import type { Address } from "../../base/model/fdb.js";
import { LIMITS } from "../../base/model/limits.js";
import type { Mac } from "../../base/wire/mac.js";

/** xlag writes the local entries, and FRR advertises them. FRR writes the remote ones. */
export type Side = "local" | "remote";

/** For each VLAN. Further ones work, but are not shown. */
const MOST_ENDPOINTS = 4096;

interface Bridge extends Record<Side, Set<Mac>> {
  endpoints: Set<string>;
}

export class BridgeTable {
  private readonly bridges = new Map<number, Bridge>();
  private remotes = 0;

  constructor(
    vlans: Iterable<number> = [],
    private readonly mostRemotes: number = LIMITS.fdbEntries,
  ) {
    for (const vlan of vlans)
      this.bridges.set(vlan, { local: new Set(), remote: new Set(), endpoints: new Set() });
  }

  carries(vlan: number): boolean {
    return this.bridges.has(vlan);
  }

  sideOf({ mac, vlan }: Address): Side | null {
    const bridge = this.bridges.get(vlan);
    if (bridge?.local.has(mac)) return "local";
    return bridge?.remote.has(mac) ? "remote" : null;
  }

  /** Remote addresses beyond the limit are left out, so frames to them flood as far as the bridge. */
  set({ mac, vlan }: Address, side: Side | null): void {
    const bridge = this.bridges.get(vlan);
    if (bridge === undefined) return;
    if (side !== "local") bridge.local.delete(mac);
    if (side !== "remote" && bridge.remote.delete(mac)) this.remotes--;
    if (side === "local") bridge.local.add(mac);
    if (side !== "remote" || bridge.remote.has(mac) || this.remotes >= this.mostRemotes) return;
    bridge.remote.add(mac);
    this.remotes++;
  }

  setEndpoint(vlan: number, address: string, present: boolean): void {
    const endpoints = this.bridges.get(vlan)?.endpoints;
    if (endpoints === undefined) return;
    if (!present) endpoints.delete(address);
    else if (endpoints.size < MOST_ENDPOINTS) endpoints.add(address);
  }

  endpointsOf(vlan: number): ReadonlySet<string> {
    return this.bridges.get(vlan)?.endpoints ?? new Set();
  }

  /** Those of all VLANs, each once. */
  someEndpoints(most: number): string[] {
    const found = new Set<string>();
    for (const { endpoints } of this.bridges.values())
      for (const endpoint of endpoints) if (found.add(endpoint).size === most) return [...found];
    return [...found];
  }

  count(vlan: number, side: Side): number {
    return this.bridges.get(vlan)?.[side].size ?? 0;
  }

  *addresses(side: Side): Generator<Address> {
    for (const [vlan, bridge] of this.bridges) for (const mac of bridge[side]) yield { mac, vlan };
  }
}
