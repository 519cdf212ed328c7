/** The table in which the programs find an interface by its ifindex. */
import { u32 } from "../linux/bytes.js";
import { unless } from "../linux/errors.js";
import { constant, type Place } from "./layout.js";
import type { Programs } from "./programs.js";

const SLOTS = constant("INTERFACE_SLOTS");
const RECEIVES = constant("INTERFACE_RECEIVES");

export interface InterfaceEntry {
  name: string;
  ifindex: number;
  slot: number;
  /** The caller's record of what it did to the interface. It outlives the daemon. */
  changes: number;
}

export interface Abilities {
  xdpEgress: boolean;
  veth: boolean;
  longestFrame: number;
  /** 0 without `xdpEgress`. */
  longestXdpFrame: number;
}

export class InterfaceTable {
  private readonly byName = new Map<string, InterfaceEntry>();
  /** The port slot of each interface, as in the map, to spare a search on every change. */
  private readonly ports = new Map<string, number>();
  /** Slots that the ports and link tables may still name, each with the interface that they mean by it. */
  private readonly vacated = new Map<number, string>();

  constructor(private readonly programs: Programs) {
    for (let slot = 1; slot < SLOTS; slot++) {
      const ifindex = this.place(slot).get("ifindex");
      if (ifindex === 0) continue;
      const name = this.nameOf(slot);
      this.byName.set(name, { name, ifindex, slot, changes: this.label(slot).get("changes") });
      this.ports.set(name, this.place(slot).get("port"));
    }
  }

  entries(): InterfaceEntry[] {
    return [...this.byName.values()];
  }

  get(name: string): InterfaceEntry | undefined {
    return this.byName.get(name);
  }

  /** 0, which sends nothing, for an interface that is not there. */
  slotOf(name: string): number {
    return this.byName.get(name)?.slot ?? 0;
  }

  /** Of the interface that has the slot, or had it last. */
  nameOf(slot: number): string {
    return this.label(slot).field("name").text;
  }

  namesOn(port: number): string[] {
    const names: string[] = [];
    this.ports.forEach((its, name) => its === port && names.push(name));
    return names;
  }

  /** It starts closed, and in no port. */
  add(name: string, ifindex: number): InterfaceEntry {
    for (let probe = 0; probe < constant("INTERFACE_PROBES"); probe++) {
      const slot = (ifindex + probe * constant("INTERFACE_STRIDE")) % SLOTS;
      if (slot === 0 || this.place(slot).get("ifindex") !== 0) continue;
      if ((this.vacated.get(slot) ?? name) !== name) continue;
      const entry = { name, ifindex, slot, changes: 0 };
      this.label(slot).field("name").text = name;
      this.record(entry, 0);
      this.place(slot).set({ longest_xdp_frame: 0, ifindex });
      this.byName.set(name, entry);
      return entry;
    }
    throw new Error("the data plane's interface table is full");
  }

  record(entry: InterfaceEntry, changes: number): void {
    entry.changes = changes;
    this.label(entry.slot).set({ changes });
  }

  remove({ name, slot }: InterfaceEntry): void {
    this.place(slot).set({ flags: 0, longest_xdp_frame: 0, port: 0, ifindex: 0 });
    this.programs.devices.delete(u32(slot));
    this.byName.delete(name);
    this.ports.delete(name);
    this.vacated.set(slot, name);
  }

  /** For when the ports have been written anew. */
  freeVacated(): void {
    this.vacated.clear();
  }

  assign(name: string, port: number, receives: boolean): void {
    const entry = this.byName.get(name);
    if (entry === undefined) return;
    const place = this.place(entry.slot);
    const closed = place.get("flags") & ~RECEIVES;
    if (port !== this.ports.get(name)) place.set({ flags: closed, port });
    place.set({ flags: receives ? closed | RECEIVES : closed });
    this.ports.set(name, port);
  }

  /** Lets the programs find a port by this interface, which is none of the port's own. */
  pointAt({ name, slot }: InterfaceEntry, port: number): void {
    this.place(slot).set({ port });
    this.ports.delete(name);
  }

  setAbilities({ slot, ifindex }: InterfaceEntry, abilities: Abilities): void {
    // The kernel refuses an interface that has gone meanwhile.
    if (abilities.xdpEgress) unless(["EINVAL"], () => this.programs.devices.update(u32(slot), u32(ifindex)));
    const place = this.place(slot);
    const flag = (name: string, on: boolean): number => (on ? constant(`INTERFACE_${name}`) : 0);
    place.set({
      longest_frame: Math.min(abilities.longestFrame, 0xffff),
      longest_xdp_frame: Math.min(abilities.longestXdpFrame, 0xffff),
      flags:
        (place.get("flags") & RECEIVES) |
        flag("XDP_EGRESS", abilities.xdpEgress) |
        flag("VETH", abilities.veth),
    });
  }

  private place(slot: number): Place {
    return this.programs.state.field("interfaces").at(slot);
  }

  private label(slot: number): Place {
    return this.programs.labels.field("interfaces").at(slot);
  }
}
