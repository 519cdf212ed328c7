/** The numbers by which the maps name ports and peers. The labels map keeps them for the next daemon. */
import { constant, type Place } from "./layout.js";

const SLOTS = constant("PORT_SLOTS");

export class PortSlots {
  private readonly slots = new Map<string, number>();
  private readonly names: (string | undefined)[] = [];
  private last = 0;

  /** `inUse` gives the slots that the maps still mention. */
  constructor(
    private readonly labels: Place,
    private readonly inUse: () => Set<number>,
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

  /** Takes the slots in turn, so that the one reused is the one that was given out longest ago. */
  private allocate(name: string): number {
    const used = this.slots.size < SLOTS - 1 ? new Set(this.slots.values()) : this.inUse();
    for (let tries = 1; tries < SLOTS; tries++) {
      const slot = (this.last = (this.last % (SLOTS - 1)) + 1);
      if (used.has(slot)) continue;
      this.slots.delete(this.names[slot] ?? "");
      this.label(slot).text = name;
      this.slots.set(name, slot);
      this.names[slot] = name;
      return slot;
    }
    throw new Error(`the data plane has no room for port ${name}: it holds ${SLOTS - 1}`);
  }

  private label(slot: number): Place {
    return this.labels.field("ports").at(slot).field("name");
  }
}
