/**
 * The sending half of an IPP's record exchange. Every change gets the next version, and a record is sent only
 * until that version is acknowledged. A repeat carries the present value, never a superseded one.
 */
import { RECORD_ROOM, type Span } from "./pdu.js";
import { encodeItem } from "./record-codec.js";
import { type Item, itemKey } from "./records.js";

/** PDUs sent before an acknowledgement is awaited. */
const BURST = 16;

export interface Parcel extends Span {
  readonly records: readonly Buffer[];
}

export class Outbox {
  /** In the order of their versions. */
  private readonly entries = new Map<string, { version: number; item: Item }>();
  private latest = 0;
  private sent = 0;
  private acknowledged = 0;
  private burstSpent = false;

  /** The neighbour has all records. */
  get settled(): boolean {
    return this.acknowledged === this.latest;
  }

  put(item: Item): void {
    const key = itemKey(item);
    if (!this.entries.delete(key) && item.value === null) return;
    this.entries.set(key, { version: ++this.latest, item });
  }

  /** Returns whether this is progress. A lower version than before means that the neighbour began afresh. */
  acknowledge(version: number): boolean {
    if (version === this.acknowledged || version > this.latest) return false;
    if (version < this.acknowledged || version > this.sent) this.sent = version;
    this.acknowledged = version;
    if (version === this.sent) this.burstSpent = false;
    if (this.settled) this.forgetWithdrawn();
    return true;
  }

  /** Whatever is unacknowledged will be sent again. */
  rewind(): void {
    this.sent = this.acknowledged;
    this.burstSpent = false;
  }

  /** The next neighbour has nothing. */
  restart(): void {
    this.acknowledged = 0;
    this.rewind();
    this.forgetWithdrawn();
  }

  /** A parcel without records, which tells the neighbour how far we have sent. */
  mark(): Parcel {
    return { from: this.sent, to: this.sent, more: this.sent < this.latest, records: [] };
  }

  /** The records not yet sent, in as few parcels as they fit. */
  take(): Parcel[] {
    if (this.sent === this.latest || this.burstSpent) return [];
    const parcels: Parcel[] = [];
    let records: Buffer[] = [];
    let room = RECORD_ROOM;
    const close = (to: number): void => {
      parcels.push({ from: this.sent, to, more: to < this.latest, records });
      [this.sent, records, room] = [to, [], RECORD_ROOM];
    };
    for (const { version, item } of this.entries.values()) {
      if (version <= this.sent) continue;
      const record = encodeItem(item);
      if (record.length > room) close(version - 1);
      this.burstSpent = parcels.length === BURST;
      if (this.burstSpent) return parcels;
      records.push(record);
      room -= record.length;
    }
    close(this.latest);
    return parcels;
  }

  private forgetWithdrawn(): void {
    for (const [key, { item }] of this.entries) if (item.value === null) this.entries.delete(key);
  }
}
