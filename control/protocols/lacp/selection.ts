/** The Selection Logic (802.1AX 6.4.14) of a LAG, which has one aggregator. */
import type { Mac } from "../../base/wire/mac.js";
import { compareSystemIds } from "../../base/wire/system-id.js";
import { isRefused } from "./mux.js";
import { has, type PortIdentity, type PortInfo } from "./pdu.js";
import { inSync, type Port } from "./port.js";

/** Why a port that hears a partner cannot join the aggregator. */
export type Exclusion = "looped" | "other-partner" | "individual";

function identityKey({ system, key, portPriority, portNumber }: PortIdentity): string {
  return `${system.priority},${system.mac},${key},${portPriority},${portNumber}`;
}

/** The partner's half of the LAG ID (6.3.6). That of an individual link includes its port. */
function aggregatorOf(partner: PortInfo): string {
  if (!has(partner, "aggregation")) return identityKey(partner);
  return `${partner.system.priority},${partner.system.mac},${partner.key}`;
}

/** Changes whenever update_Selected, or a new identity of our own, would unselect the port. */
export function selectionOf({ actor, heard }: Port): string {
  const partner = heard === null ? "" : `${identityKey(heard.actor)},${has(heard.actor, "aggregation")}`;
  return `${actor === null ? "" : identityKey(actor)}/${partner}`;
}

/**
 * The standard lets a looped link join two different aggregators. With no spanning tree to block one of them
 * that is a forwarding loop, so any link that comes back to this system or its portal stays out.
 */
function isLooped(port: Port, partner: PortInfo, ownMacs: readonly Mac[]): boolean {
  return ownMacs.includes(partner.system.mac) || partner.system.mac === port.actor?.system.mac;
}

interface Group {
  id: string;
  partner: PortInfo;
  size: number;
  /** 2 if the partner offers a link, 1 if it is merely heard, 0 if it has expired. */
  health: number;
}

function healthOf(port: Port, partner: PortInfo, now: number): number {
  if (port.receive !== "current") return 0;
  // A partner that does not hear us may claim to be in sync all the same.
  return has(partner, "synchronization") && !isRefused(port, now) ? 2 : 1;
}

function groupsOf(ports: readonly Port[], ownMacs: readonly Mac[], now: number): Group[] {
  const groups = new Map<string, Group>();
  for (const port of ports) {
    const partner = port.heard?.actor;
    if (partner === undefined || isLooped(port, partner, ownMacs)) continue;
    const id = aggregatorOf(partner);
    const group = groups.get(id) ?? { id, partner, size: 0, health: 0 };
    group.size++;
    group.health = Math.max(group.health, healthOf(port, partner, now));
    groups.set(id, group);
  }
  return [...groups.values()];
}

/**
 * The partner to aggregate with. One that is in use stays unless another is healthier: a miscabled link must
 * not disturb those that work. Otherwise the one with the most links wins.
 */
export function choosePartner(ports: readonly Port[], ownMacs: readonly Mac[], now: number): PortInfo | null {
  const attached = ports.find((port) => inSync(port) && port.selection === selectionOf(port))?.heard?.actor;
  const inUse = attached === undefined ? null : aggregatorOf(attached);
  const [best] = groupsOf(ports, ownMacs, now).sort(
    (a, b) =>
      b.health - a.health ||
      Number(b.id === inUse) - Number(a.id === inUse) ||
      b.size - a.size ||
      compareSystemIds(a.partner.system, b.partner.system) ||
      a.partner.key - b.partner.key,
  );
  return best?.partner ?? null;
}

export function exclusionOf(port: Port, chosen: PortInfo | null, ownMacs: readonly Mac[]): Exclusion | null {
  const partner = port.heard?.actor;
  if (partner === undefined) return null;
  if (isLooped(port, partner, ownMacs)) return "looped";
  if (chosen === null || aggregatorOf(partner) === aggregatorOf(chosen)) return null;
  const samePartner = partner.system.mac === chosen.system.mac && partner.key === chosen.key;
  const individual = !has(partner, "aggregation") || !has(chosen, "aggregation");
  return samePartner && individual ? "individual" : "other-partner";
}
