/** Keeps the ideal switch's table in step with what happens to a portal. */
import type { FdbEntry } from "../../../base/model/fdb.js";
import type { Port } from "../../../base/model/forwarding.js";
import { carriedVlans, hasVlan, isBlocked } from "../../../base/model/guards.js";
import type { Machine } from "../machine.js";
import type { Watcher } from "../watcher.js";
import { IdealFdb, type Scope } from "./ideal-fdb.js";

/** A port of the ideal switch: a multi-chassis LAG by its id, or one system's own port. */
export function lagPlace(id: number): string {
  return `LAG ${id}`;
}

export function portPlace(machine: Machine, port: string): string {
  return `${machine.name}:${port}`;
}

function placeOf(machine: Machine, port: Port): string {
  return port.kind === "lag" && port.id !== null ? lagPlace(port.id) : portPlace(machine, port.name);
}

function serves(port: Port, vlan: number): boolean {
  if (port.kind === "host" || !hasVlan(carriedVlans(port), vlan)) return false;
  if (port.kind === "single") return port.open;
  return port.links.choices.length > 0 || port.members.some((member) => member.collecting);
}

function hasOpen(machine: Machine, place: string, vlan: number): boolean {
  const ports = machine.dataPlane?.state.ports ?? [];
  return ports.some((port) => placeOf(machine, port) === place && serves(port, vlan));
}

/** Addresses last no longer than the systems that have their port. */
function owns(machine: Machine, place: string): boolean {
  const isIt = ({ id }: { id?: number }): boolean => id !== undefined && lagPlace(id) === place;
  return place.startsWith(portPlace(machine, "")) || Object.values(machine.config.lags).some(isIt);
}

export class Oracle implements Watcher {
  readonly fdb: IdealFdb;

  constructor(
    private readonly machines: readonly Machine[],
    ageing: number,
  ) {
    this.fdb = new IdealFdb(ageing);
  }

  accepted(machine: Machine, entry: FdbEntry, now: number): void {
    const port = machine.dataPlane?.state.ports.find(({ name }) => name === entry.port);
    if (port === undefined || !this.machines.includes(machine)) return;
    const heard = machine.running && serves(port, entry.vlan);
    this.fdb.see(entry, placeOf(machine, port), heard ? machine.name : null, now);
  }

  started(machine: Machine, cold: boolean, now: number): void {
    if (!this.machines.includes(machine)) return;
    this.fdb.repeatClears(now);
    if (cold) this.fdb.release(machine.name, () => true);
  }

  applied(machine: Machine): void {
    if (!this.machines.includes(machine)) return;
    // A system that closes a port withdraws its addresses. Only those that have missed it have taken them over.
    const listeners = this.machines.filter(({ dataPlane }) =>
      dataPlane?.state.portal?.peers.some(({ system }) => system === machine.mac),
    );
    const closed: Scope = (place, vlan) => !hasOpen(machine, place, vlan);
    this.fdb.release(
      machine.name,
      closed,
      listeners.map(({ name }) => name),
    );
    // What was learned while frames circled cannot be trusted, so the end of a loop flushes addresses.
    if (machine.dataPlane?.state.ports.some(isBlocked))
      for (const { name } of this.machines) this.fdb.release(name, () => true);
    const others = this.machines.filter(({ dataPlane }) => dataPlane !== null).length - 1;
    if (machine.dataPlane?.state.portal?.peers.length !== others) this.fdb.part();
  }

  interrupted(machine: Machine): void {
    if (!this.machines.includes(machine)) return;
    this.fdb.part();
    if (machine.dataPlane === null) this.fdb.release(machine.name, () => true);
    if (!machine.lit) this.fdb.flush((place) => place.startsWith(portPlace(machine, "")));
  }

  /** The portal is whole and quiet, and has behaved as the ideal switch. */
  settle(now: number): void {
    const running = this.machines.filter((machine) => machine.running);
    this.fdb.settle((place) => running.filter((one) => owns(one, place)).map(({ name }) => name), now);
  }
}
