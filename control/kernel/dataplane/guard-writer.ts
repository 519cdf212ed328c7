/** Writes what guards each port, and reads what the programs show to the guards. */
import { byIdentity } from "../../base/model/cache.js";
import type { Port, VlanMembership } from "../../base/model/forwarding.js";
import { configuredVlans, firstVlan, guardOf, STORM_CLASSES } from "../../base/model/guards.js";
import { constant, Place } from "./layout.js";
import type { Programs } from "./programs.js";

const NO_VLANS: VlanMembership = { tagged: [], native: null };

export const vlanBitmap = byIdentity((vlans: readonly number[]): Readonly<Uint8Array> => {
  const bitmap = new Uint8Array(constant("VLANS") / 8);
  for (const vlan of vlans) addVlan(bitmap, vlan);
  return bitmap;
});

function addVlan(bitmap: Uint8Array, vlan: number): void {
  bitmap[vlan >> 3] = (bitmap[vlan >> 3] ?? 0) | (1 << (vlan & 7));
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
    const all = vlanBitmap(vlans.tagged).slice();
    if (vlans.native !== null) addVlan(all, vlans.native);
    place.field("vlans").bytes.set(all);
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
