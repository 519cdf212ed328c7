/**
 * The receiving half of an IPP's record exchange: Drni_Neighbor_State[]. Records take effect together, when the
 * neighbour has no more to send, so the store only ever holds a state that the neighbour really was in.
 */
import { LIMITS } from "../../base/model/limits.js";
import type { Span } from "./pdu.js";
import { type Item, itemKey, LAG_KINDS, RecordStore } from "./records.js";

/** Two systems' records, and as many again being withdrawn. */
const MOST_RECORDS = 4 * (LIMITS.lags * LAG_KINDS.length + 2);

export class Inbox {
  readonly store = new RecordStore();
  /** The version up to which we have the neighbour's records. */
  version = 0;
  private staged = new Map<string, Item>();
  private replacing = true;

  /** The neighbour sends everything again. What it said before stays in force until then. */
  restart(): void {
    this.version = 0;
    this.staged = new Map();
    this.replacing = true;
  }

  clear(): void {
    this.restart();
    this.store.retain(this.staged);
  }

  /** Returns false if the neighbour has sent more records than a portal can have. */
  receive({ from, to, more }: Span, items: readonly Item[]): boolean {
    if (from > this.version || to < this.version) return true;
    this.version = to;
    for (const item of items) this.staged.set(itemKey(item), item);
    if (this.staged.size > MOST_RECORDS) return false;
    if (more) return true;
    if (this.replacing) this.store.retain(this.staged);
    for (const item of this.staged.values()) this.store.put(item);
    this.staged.clear();
    this.replacing = false;
    return this.store.size <= MOST_RECORDS;
  }
}
