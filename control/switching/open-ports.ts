/** The ports of one forwarding state that an address can be on, and their VLANs. */
import {
  type ForwardingState,
  peerPortName,
  type Port,
  type VlanMembership,
} from "../base/model/forwarding.js";
import { isBlocked } from "../base/model/guards.js";

/** Memberships keep their identity while they are unchanged, so each becomes a set only once. */
const sets = new WeakMap<VlanMembership, ReadonlySet<number | null>>();

function vlanSet(vlans: VlanMembership): ReadonlySet<number | null> {
  const set = sets.get(vlans) ?? new Set([vlans.native, ...vlans.tagged]);
  sets.set(vlans, set);
  return set;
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
    return typeof vlans === "object" ? vlanSet(vlans).has(vlan) : vlans === "any" || vlans === vlan;
  }

  /** The ports that are closed in `next`, or have other VLANs there. */
  narrowedIn(next: OpenPorts): string[] {
    return [...this.vlans.keys()].filter((port) => next.vlans.get(port) !== this.vlans.get(port));
  }
}
