/** Writes what guards each port, and reads what the programs show to the guards. */
import type { Port, VlanMembership } from "../../base/model/forwarding.js";
import { configuredVlans, firstVlan, guardOf, STORM_CLASSES, type Tap } from "../../base/model/guards.js";
import { constant, Place, structType } from "./layout.js";
import type { PortSlots } from "./port-slots.js";
import type { Programs } from "./programs.js";

const NO_VLANS: VlanMembership = { tagged: [], native: null };

export function vlanBitmap(vlans: readonly number[]): Uint8Array {
  const bitmap = new Uint8Array(constant("VLANS") / 8);
  for (const vlan of vlans) bitmap[vlan >> 3] = (bitmap[vlan >> 3] ?? 0) | (1 << (vlan & 7));
  return bitmap;
}

export class GuardWriter {
  private readonly guards: Place;

  constructor(programs: Programs) {
    this.guards = Place.of("guards", programs.maps.guards.mmap());
  }

  setLoopProtection(on: boolean): void {
    this.guards.set({ loop_protection: on });
  }

  /** `old` is what the slot holds, if that is known. An undefined `port` empties it. */
  write(slot: number, port: Port | undefined, old?: Port): void {
    const [guard, vlans] = port ? [guardOf(port), configuredVlans(port)] : [undefined, NO_VLANS];
    const oldVlans = old && configuredVlans(old);
    const sameVlans = vlans.tagged === oldVlans?.tagged && vlans.native === oldVlans.native;
    if (sameVlans && old !== undefined && guard === guardOf(old)) return;
    const place = this.guards.field("ports").at(slot);
    const all = vlans.native === null ? vlans.tagged : [vlans.native, ...vlans.tagged];
    place.field("vlans").bytes.set(vlanBitmap(all));
    place.set({
      bpdu_vlan: firstVlan(vlans) ?? 0,
      bpdu_guard: guard?.bpduGuard ?? false,
      passes_bpdus: guard?.passesBpdus ?? false,
      blocked: guard?.blocked ?? false,
    });
    STORM_CLASSES.forEach((name, index) => {
      const interval = Math.round(1e9 / (guard?.storm[name] ?? Infinity));
      place.field("storms").at(index).set({ interval });
    });
  }
}

export function readTaps(records: Buffer, slots: PortSlots): Tap[] {
  return Array.from({ length: records.length / structType("tap").size }, (_, index): Tap => {
    const tap = Place.of("tap", records, index);
    const [kind, port, vlan] = [tap.get("kind"), slots.nameOf(tap.get("port")) ?? "", tap.get("vlan")];
    if (kind === constant("TAP_BPDU")) return { kind: "bpdu", port };
    if (kind === constant("TAP_FLOODS")) return { kind: "floods", port, vlan };
    if (kind === constant("TAP_STORM")) return { kind: "storm", port, vlan };
    const payload = tap.field("payload").bytes.subarray(0, tap.get("length"));
    return { kind: "probe", port, tag: vlan, payload };
  });
}
