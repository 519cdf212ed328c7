/** The ports of one forwarding state that an address can be on, and their VLANs. */
import { byIdentity } from "../base/model/cache.js";
import {
  type ForwardingState,
  peerPortName,
  type Port,
  type VlanMembership,
} from "../base/model/forwarding.js";
import { isBlocked } from "../base/model/guards.js";

/** 1 at each of the VLANs. */
const vlanTable = byIdentity((vlans: readonly number[]) => {
  const table = new Uint8Array(4096);
  for (const vlan of vlans) table[vlan] = 1;
  return table;
});

function isOpen(port: Port): boolean {
  if (port.kind === "lag") return port.links.choices.length > 0 || port.members.some((m) => m.collecting);
  return port.kind === "host" || port.open;
}

export class OpenPorts {
  /** A number is a host interface's one VLAN. */
  private readonly vlans = new Map<string, VlanMembership | number | "any">();

  constructor({ ports, portal }: ForwardingState) {
    for (const port of ports) {
      const vlans = port.kind === "host" ? port.vlan : port.vlans;
      if (isOpen(port) && !isBlocked(port) && vlans !== "peer-link") this.vlans.set(port.name, vlans);
    }
    for (const { system } of portal?.peers ?? []) this.vlans.set(peerPortName(system), "any");
  }

  carries(port: string, vlan: number): boolean {
    const vlans = this.vlans.get(port);
    if (typeof vlans !== "object") return vlans === "any" || vlans === vlan;
    return vlans.native === vlan || vlanTable(vlans.tagged)[vlan] === 1;
  }

  /** The same as `carries` for each, and faster. */
  carriesAll(port: string, wanted: readonly number[]): boolean {
    const vlans = this.vlans.get(port);
    if (typeof vlans !== "object") return wanted.every((vlan) => vlans === "any" || vlans === vlan);
    const table = vlanTable(vlans.tagged);
    return wanted.every((vlan) => table[vlan] === 1 || vlans.native === vlan);
  }

  /** The ports that are closed in `next`, or have other VLANs there. */
  narrowedIn(next: OpenPorts): string[] {
    return [...this.vlans.keys()].filter((port) => next.vlans.get(port) !== this.vlans.get(port));
  }
}
