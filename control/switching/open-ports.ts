/** The ports of one forwarding state that an address can be on, and their VLANs. */
import {
  type ForwardingState,
  peerPortName,
  type Port,
  type VlanMembership,
} from "../base/model/forwarding.js";
import { isBlocked } from "../base/model/guards.js";

/** Memberships keep their identity while they are unchanged, so each becomes a table only once. */
const tables = new WeakMap<VlanMembership, Uint8Array>();

/** 1 at each VLAN that the port carries. */
function vlanTable(vlans: VlanMembership): Uint8Array {
  let table = tables.get(vlans);
  if (table !== undefined) return table;
  tables.set(vlans, (table = new Uint8Array(4096)));
  for (const vlan of vlans.tagged) table[vlan] = 1;
  if (vlans.native !== null) table[vlans.native] = 1;
  return table;
}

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
    return typeof vlans === "object" ? vlanTable(vlans)[vlan] === 1 : vlans === "any" || vlans === vlan;
  }

  /** The ports that are closed in `next`, or have other VLANs there. */
  narrowedIn(next: OpenPorts): string[] {
    return [...this.vlans.keys()].filter((port) => next.vlans.get(port) !== this.vlans.get(port));
  }
}
