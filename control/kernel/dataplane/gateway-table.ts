/** The map that says what each anycast host interface does for the portal. */
import { peerPortName } from "../../base/model/forwarding.js";
import type { Duty, Memory } from "../../portal/gateway/duty.js";
import { constant, Place } from "./layout.js";
import type { PortSlots } from "./port-slots.js";

const IDLE: Duty = { deputy: null, transit: false, anycastSource: false, mute: false, covered: false };

export class GatewayTable {
  private readonly table: Place;
  /** The port slots that may hold a duty. Null until the first write: an earlier daemon may have used any. */
  private used: number[] | null = null;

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

  /** Takes the duties by host interface. All other interfaces lose theirs. */
  write(duties: ReadonlyMap<string, Duty>): void {
    const wanted = new Map([...duties].map(([name, duty]) => [this.slots.slotOf(name), duty]));
    const before = this.used ?? Array.from({ length: constant("PORT_SLOTS") }, (_, slot) => slot);
    for (const slot of before) if (!wanted.has(slot)) this.writeDuty(slot, IDLE);
    for (const [slot, duty] of wanted) this.writeDuty(slot, duty);
    this.used = [...wanted.keys()];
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
