/** The numbers by which the maps name ports and peers. The labels map keeps them for the next daemon. */
import { constant, type Place } from "./layout.js";

const SLOTS = constant("PORT_SLOTS");

export class PortSlots {
  private readonly slots = new Map<string, number>();
  private readonly names: (string | undefined)[] = [];
  private last = 0;

  /** `inUse` gives what the maps still mention, by slot or by name. */
  constructor(
    private readonly labels: Place,
    private readonly inUse: () => { slots: Set<number>; names: Set<string> },
  ) {
    for (let slot = 1; slot < SLOTS; slot++) {
      const name = this.label(slot).text;
      if (name === "") continue;
      this.slots.set(name, slot);
      this.names[slot] = name;
      this.last = slot;
    }
  }

  /** A name keeps its slot after its port has gone, until slots run out. */
  slotOf(name: string): number {
    return this.slots.get(name) ?? this.allocate(name);
  }

  nameOf(slot: number): string | undefined {
    return this.names[slot];
  }

  entries(): [name: string, slot: number][] {
    return [...this.slots];
  }

  /** Takes the slots in turn, so that a frame on its way cannot meet its port's slot in another use. */
  private allocate(name: string): number {
    if (this.slots.size === SLOTS - 1) this.freeUnused();
    if (this.slots.size === SLOTS - 1) throw new Error(`the data plane has no room for port ${name}`);
    do this.last = (this.last % (SLOTS - 1)) + 1;
    while (this.names[this.last] !== undefined);
    this.label(this.last).text = name;
    this.slots.set(name, this.last);
    this.names[this.last] = name;
    return this.last;
  }

  private freeUnused(): void {
    const { slots, names } = this.inUse();
    for (const [name, slot] of this.slots) {
      if (slots.has(slot) || names.has(name)) continue;
      this.label(slot).text = "";
      this.slots.delete(name);
      this.names[slot] = undefined;
    }
  }

  private label(slot: number): Place {
    return this.labels.field("ports").at(slot).field("name");
  }
}
