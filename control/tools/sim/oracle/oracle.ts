/** Keeps the ideal switch's table in step with what happens to a portal. */
import type { FdbEntry } from "../../../base/model/fdb.js";
import type { Port } from "../../../base/model/forwarding.js";
import type { ModelDataPlane } from "../data-plane.js";
import type { Machine, Watcher } from "../machine.js";
import { IdealFdb } from "./ideal-fdb.js";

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
  if (port.kind === "host" || port.vlans === "peer-link") return false;
  if (port.vlans.native !== vlan && !port.vlans.tagged.includes(vlan)) return false;
  if (port.kind === "single") return port.open;
  return port.links.choices.length > 0 || port.members.some((member) => member.collecting);
}

function hasOpen(machine: Machine, place: string, vlan: number): boolean {
  const ports = machine.dataPlane?.state.ports ?? [];
  return ports.some((port) => placeOf(machine, port) === place && serves(port, vlan));
}

export class Oracle implements Watcher {
  readonly fdb: IdealFdb;
  readonly #dataPlanes = new Map<Machine, ModelDataPlane | null>();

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

  applied(machine: Machine): void {
    if (!this.machines.includes(machine)) return;
    const emptied = machine.dataPlane !== this.#dataPlanes.get(machine);
    this.#dataPlanes.set(machine, machine.dataPlane);
    this.fdb.release(machine.name, (place, vlan) => emptied || !hasOpen(machine, place, vlan));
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
    // The addresses on a system's own port last no longer than that system.
    const owners = (place: string): Machine[] =>
      running.filter((one) => place.startsWith(portPlace(one, "")));
    this.fdb.settle((place) => (place.includes(":") ? owners(place) : running).map(({ name }) => name), now);
  }
}
