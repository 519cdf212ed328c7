/** Keeps an exact copy of one other system's addresses in the FDB, by applying its packets in order. */
import type { Mac } from "../../base/wire/mac.js";
import type { Fdb } from "../../switching/fdb.js";
import {
  type FdbRequest,
  type FdbSynchronisation,
  MISSING_PER_REQUEST,
  type StreamPosition,
} from "./packets.js";
import { RETAINED } from "./sender.js";

/** How far past a gap packets are kept. */
const WINDOW = 256;
/** Milliseconds between requests. */
const Interval = { missing: 50, table: 200, afterFull: 30_000 } as const;

export class FdbReceiver {
  private stream: number | null = null;
  /** The packet to apply next; null until the sender begins its table. */
  private next: number | null = null;
  /** The first packet that is not known to have been sent. */
  private head = 0;
  private readonly early = new Map<number, FdbSynchronisation>();
  /** The FDB's epoch in which the table began to arrive. */
  private epoch = 0;
  private hasTable = false;
  /** The stream of the last whole table. */
  private tableStream: number | null = null;
  /** When an address last found no room. */
  private refusedAt: number | null = null;
  private askedAt = -Infinity;

  /**
   * `portFor` gives null for an address that is not to be entered. `inherit` is called when a new stream has
   * brought its table: the sender may have rebooted unnoticed, and the stations that it no longer names have not gone.
   */
  constructor(
    private readonly system: Mac,
    private readonly fdb: Fdb,
    private readonly portFor: (mslag: number) => string | null,
    private readonly inherit: (epoch: number, now: number) => void,
  ) {}

  get synchronised(): boolean {
    return this.hasTable && this.next === this.head && this.refusedAt === null;
  }

  get deadline(): number {
    if (this.stream === null) return Infinity;
    if (this.next === null) return this.askedAt + Interval.table;
    if (this.next < this.head) return this.askedAt + Interval.missing;
    return this.refusedAt !== null && this.fdb.room > 0 ? this.refusedAt + Interval.afterFull : Infinity;
  }

  /** The sender has sent everything before `sequence`. */
  notePosition({ stream, sequence }: StreamPosition): void {
    if (stream !== this.stream) {
      this.stream = stream;
      this.head = 0;
      this.startOver();
    }
    this.head = Math.max(this.head, sequence);
    if (this.next !== null && this.head - this.next > RETAINED) this.startOver();
  }

  receive(packet: FdbSynchronisation, now: number): void {
    this.notePosition({ stream: packet.stream, sequence: packet.sequence + 1 });
    if (this.next === null && packet.begins) {
      this.epoch = this.fdb.newEpoch();
      this.next = packet.sequence;
      this.askedAt = -Infinity;
    }
    if (this.next === null || packet.sequence < this.next || packet.sequence >= this.next + WINDOW) return;
    this.early.set(packet.sequence, packet);
    for (let due = this.early.get(this.next); due !== undefined; due = this.early.get(this.next)) {
      this.early.delete(this.next++);
      this.apply(due, now);
    }
  }

  /** What to ask the sender for now. */
  request(now: number): FdbRequest | null {
    if (this.stream === null || now < this.deadline) return null;
    if (this.next === this.head) this.startOver();
    this.askedAt = now;
    return { type: "fdb-request", stream: this.stream, missing: this.missing() };
  }

  /** Has the whole table sent again. Until then the addresses stay as they are. */
  startOver(): void {
    this.next = null;
    this.early.clear();
    this.hasTable = false;
    this.refusedAt = null;
    this.askedAt = -Infinity;
  }

  private missing(): number[] {
    if (this.next === null) return [];
    const missing = [];
    const end = Math.min(this.head, this.next + WINDOW);
    for (let sequence = this.next; sequence < end && missing.length < MISSING_PER_REQUEST; sequence++) {
      if (!this.early.has(sequence)) missing.push(sequence);
    }
    return missing;
  }

  private apply({ updates, ends }: FdbSynchronisation, now: number): void {
    for (const { mac, vlan, mslag, moves, static: fixed } of updates) {
      const port = mslag === null ? null : this.portFor(mslag);
      const stored = this.fdb.hear(
        this.system,
        port === null ? { mac, vlan, port } : { mac, vlan, port, moves, static: fixed },
      );
      if (!stored) this.refusedAt ??= now;
    }
    if (!ends || this.hasTable) return;
    this.hasTable = true;
    if (this.stream !== (this.tableStream ?? this.stream)) this.inherit(this.epoch, now);
    this.tableStream = this.stream;
    this.fdb.dropOlder(this.system, this.epoch);
  }
}
