/** Writes a flood plan into a spare bank and then switches to it, so that a frame follows one plan whole. */
import { isDeepStrictEqual } from "node:util";
import { floodPlan } from "../../base/model/flood-plan.js";
import { type ForwardingState, peerPortName } from "../../base/model/forwarding.js";
import { PEER_KINDS } from "../../base/wire/peer-link.js";
import { constant, type Place } from "./layout.js";
import type { PortSlots } from "./port-slots.js";

export class FloodWriter {
  private ports: number[] | null = null;
  private copies: Record<string, number>[] = [];

  constructor(
    private readonly state: Place,
    private readonly slots: PortSlots,
  ) {}

  write(wanted: ForwardingState): void {
    const plan = floodPlan(wanted);
    const ports = plan.ports.map(({ name }) => this.slots.slotOf(name));
    const copies = plan.copies.map(({ system, kind, target, mask }) => ({
      port: this.slots.slotOf(peerPortName(system)),
      kind: PEER_KINDS.indexOf(kind),
      target,
      mask,
    }));
    if (isDeepStrictEqual(ports, this.ports) && isDeepStrictEqual(copies, this.copies)) return;
    this.ports = ports;
    this.copies = copies;

    const generation = (this.state.get("flood_generation") + 1) >>> 0;
    const bank = this.state.field("flood_plans").at(generation % constant("FLOOD_BANKS"));
    const entries = [...ports.map((port) => ({ port })), ...copies];
    entries.forEach((entry, index) => bank.field("copies").at(index).set(entry));
    bank.set({ count: entries.length });
    this.state.set({ flood_generation: generation });
  }
}
