/** The map that says what each anycast host interface does for the portal. */
import { peerPortName } from "../../base/model/forwarding.js";
import { addressToOctets, familyOf } from "../../base/wire/ip-address.js";
import type { Duty, Memory, Owners } from "../../portal/gateway/duty.js";
import { constant, Place } from "./layout.js";
import type { PortSlots } from "./port-slots.js";

const IDLE: Duty = { deputy: null, transit: false, anycastSource: false, mute: false, covered: false };

/** The first place at which `find_owner` looks for these 16 octets. */
function placeOf(address: Buffer): number {
  const folded = [0, 4, 8, 12].reduce((sum, at) => sum ^ address.readUInt32LE(at), 0);
  return Math.imul(folded, 0x9e3779b1) >>> (32 - constant("OWNER_BITS"));
}

export class GatewayTable {
  private readonly table: Place;
  /** The port slots that may hold a duty. Null until the first write: an earlier daemon may have used any. */
  private used: number[] | null = null;
  /** The same for the places of owners. */
  private owned: number[] | null = null;

  constructor(
    memory: ArrayBuffer,
    private readonly slots: PortSlots,
  ) {
    this.table = Place.of("gateways", memory);
  }

  /** What the daemon before this one left; null if it left nothing. */
  recall(): Memory | null {
    const { table } = this;
    return table.get("remembered")
      ? { restoredAt: table.get("restored_at") || null, term: table.get("term") }
      : null;
  }

  remember(memory: Memory | null): void {
    const restoredAt = Math.ceil(memory?.restoredAt ?? 0);
    this.table.set({ restored_at: restoredAt, term: memory?.term ?? 0, remembered: memory !== null });
  }

  /** Takes the duties by host interface. All other interfaces lose theirs, and with the last one the owners go. */
  write(duties: ReadonlyMap<string, Duty>): void {
    if (duties.size === 0) this.writeOwners(new Map());
    const wanted = new Map([...duties].map(([name, duty]) => [this.slots.slotOf(name), duty]));
    const before = this.used ?? Array.from({ length: constant("PORT_SLOTS") }, (_, slot) => slot);
    for (const slot of before) if (!wanted.has(slot)) this.writeDuty(slot, IDLE);
    for (const [slot, duty] of wanted) this.writeDuty(slot, duty);
    this.used = [...wanted.keys()];
  }

  /** An address that finds no place is left out, and packets for it are routed as any others. */
  writeOwners(owners: Owners): void {
    const wanted = new Map<number, { octets: Buffer; system: number }>();
    for (const [address, owner] of owners) {
      const octets = addressToOctets(familyOf(address) === "ipv4" ? `::ffff:${address}` : address);
      const places = Array.from({ length: constant("OWNER_PROBES") }, (_, probe) => placeOf(octets) + probe);
      const place = places.find((each) => !wanted.has(each));
      const system = owner === null ? constant("OWNER_HERE") : this.slots.slotOf(peerPortName(owner));
      if (place !== undefined) wanted.set(place, { octets, system });
    }
    const size = 2 ** constant("OWNER_BITS") + constant("OWNER_PROBES");
    for (const place of this.owned ?? Array.from({ length: size }, (_, index) => index))
      if (!wanted.has(place)) this.table.field("owners").at(place).set({ system: 0 });
    for (const [place, { octets, system }] of wanted) {
      const entry = this.table.field("owners").at(place);
      if (!entry.field("address").bytes.equals(octets)) {
        // It is free while its address is half written.
        entry.set({ system: 0 });
        entry.field("address").bytes.set(octets);
      }
      entry.set({ system });
    }
    this.owned = [...wanted.keys()];
  }

  private writeDuty(slot: number, { deputy, transit, anycastSource, mute, covered }: Duty): void {
    this.table
      .field("ports")
      .at(slot)
      .set({
        deputy: deputy === null ? 0 : this.slots.slotOf(peerPortName(deputy)),
        hands_over_transit: transit,
        anycast_source: anycastSource,
        mute,
        covered,
      });
  }
}
