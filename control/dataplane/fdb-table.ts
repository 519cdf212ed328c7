/** The FDB in the memory-mapped array that bpf/fdb.h searches. bpf/layout.h explains an entry. */
import { mix } from "../model/flow.js";
import type { Address } from "../model/fdb.js";
import { readMac, writeMac } from "../wire/mac.js";
import { constant } from "./layout.js";

const BUCKETS = constant("FDB_BUCKETS");
const BUCKET_SIZE = constant("FDB_BUCKET_SIZE");
const PORT = constant("FDB_PORT");
const FIRST = constant("FDB_FIRST_CHOICE");
const SECOND = constant("FDB_SECOND_CHOICE");
const ANY = FIRST | SECOND;
const STATIC = constant("FDB_STATIC");
export const Mark = { hit: constant("FDB_HIT"), routed: constant("FDB_ROUTED") } as const;

export interface TableEntry extends Address {
  slot: number;
  static: boolean;
}

export class FdbTable {
  private readonly entries: BigUint64Array;
  /** Four to an entry: three of the MAC, then its bits. */
  private readonly halves: Uint16Array;
  private readonly octets: Buffer;
  /** The entry being looked for, or put together. */
  private readonly draft = new BigUint64Array(1);
  private readonly draftHalves = new Uint16Array(this.draft.buffer);
  private readonly draftOctets = Buffer.from(this.draft.buffer);

  constructor(
    memory: ArrayBuffer,
    private readonly seed: number,
  ) {
    this.entries = new BigUint64Array(memory);
    this.halves = new Uint16Array(memory);
    this.octets = Buffer.from(memory);
  }

  /** False if both of the address's buckets are full. A static entry takes a learned one's place if it must. */
  set(address: Address, slot: number, isStatic = false): boolean {
    const [first, second] = this.bucketsOf(address);
    const found = this.find(first, second);
    const index =
      found ??
      this.without(ANY, first, second) ??
      (isStatic ? this.without(STATIC, first, second) : undefined);
    if (index === undefined) return false;
    const old = found === undefined ? 0 : this.bits(found);
    const choice = old & ANY || (index - (index % BUCKET_SIZE) === first ? FIRST : SECOND);
    const marks = (old & PORT) === slot ? old & (Mark.hit | Mark.routed) : 0;
    this.draftHalves[3] = slot | choice | marks | (isStatic ? STATIC : 0);
    this.entries[index] = this.draft[0] ?? 0n;
    return true;
  }

  delete(address: Address): void {
    const index = this.find(...this.bucketsOf(address));
    if (index !== undefined) this.entries[index] = 0n;
  }

  clear(): void {
    this.entries.fill(0n);
  }

  *all(): Generator<TableEntry> {
    for (let index = this.next(0, ANY); index >= 0; index = this.next(index + 1, ANY)) {
      const { mac, vlan } = this.addressAt(index);
      yield { mac, vlan, slot: this.bits(index) & PORT, static: (this.bits(index) & STATIC) !== 0 };
    }
  }

  slotsInUse(): Set<number> {
    const slots = new Set<number>();
    for (let index = 0; index < this.entries.length; index++) slots.add(this.bits(index) & PORT);
    return slots;
  }

  /** Clears the mark of each entry as it is yielded. */
  *sweep(mark: number): Generator<Address> {
    for (let index = this.next(0, mark); index >= 0; index = this.next(index + 1, mark)) {
      Atomics.and(this.halves, 4 * index + 3, ~mark);
      // A program may have marked an entry just as it was deleted.
      if (this.bits(index) & ANY) yield this.addressAt(index);
    }
  }

  private bits(index: number): number {
    return this.halves[4 * index + 3] ?? 0;
  }

  private next(from: number, anyOf: number): number {
    for (let index = from; index < this.entries.length; index++) if (this.bits(index) & anyOf) return index;
    return -1;
  }

  private hash(octets: Buffer, offset: number): number {
    return mix(mix(this.seed, octets.readInt32LE(offset)), octets.readUInt16LE(offset + 4));
  }

  /** The index of each bucket's first entry. Leaves the MAC in the draft. */
  private bucketsOf({ mac, vlan }: Address): [number, number] {
    writeMac(this.draftOctets, 0, mac);
    const hash = this.hash(this.draftOctets, 0);
    return [
      (((hash >>> 16) + vlan) % BUCKETS) * BUCKET_SIZE,
      (((hash & 0xffff) + vlan) % BUCKETS) * BUCKET_SIZE,
    ];
  }

  private addressAt(index: number): Address {
    const hash = this.hash(this.octets, 8 * index);
    const half = this.bits(index) & FIRST ? hash >>> 16 : hash & 0xffff;
    return {
      mac: readMac(this.octets, 8 * index),
      vlan: (Math.floor(index / BUCKET_SIZE) - half + BUCKETS) % BUCKETS,
    };
  }

  private find(first: number, second: number): number | undefined {
    return this.findDraft(first, FIRST) ?? this.findDraft(second, SECOND);
  }

  private findDraft(bucket: number, choice: number): number | undefined {
    const { halves, draftHalves } = this;
    for (let index = bucket; index < bucket + BUCKET_SIZE; index++) {
      const at = 4 * index;
      const same =
        halves[at + 2] === draftHalves[2] &&
        halves[at + 1] === draftHalves[1] &&
        halves[at] === draftHalves[0];
      if (same && this.bits(index) & choice) return index;
    }
    return undefined;
  }

  /** The first place in these buckets that has none of these bits. */
  private without(bits: number, ...buckets: number[]): number | undefined {
    for (const bucket of buckets) {
      for (let index = bucket; index < bucket + BUCKET_SIZE; index++)
        if (!(this.bits(index) & bits)) return index;
    }
    return undefined;
  }
}
