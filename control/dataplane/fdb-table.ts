/** The FDB in the memory-mapped arrays that bpf/fdb.h searches. bpf/layout.h explains an entry. */
import type { Address } from "../model/fdb.js";
import { mix } from "../model/flow.js";
import { readMac, writeMac } from "../wire/mac.js";
import { constant } from "./layout.js";

const PORT = constant("FDB_PORT");
const STATIC = constant("FDB_STATIC");
const SECOND = constant("FDB_SECOND_CHOICE");
/** The bits that say which of its three places an entry is in. They are 0 where there is no entry. */
const PLACE = constant("FDB_FRONT");
export const Mark = { hit: constant("FDB_HIT"), routed: constant("FDB_ROUTED") } as const;

export interface TableEntry extends Address {
  slot: number;
  static: boolean;
}

/** The entry being looked for, or put together. */
const draft = new BigUint64Array(1);
const draftHalves = new Uint16Array(draft.buffer);
const draftOctets = Buffer.from(draft.buffer);

const partOf = (hash: number, place: number): number => (place === SECOND ? hash & 0xffff : hash >>> 16);

/** One of the two arrays of buckets. */
class Buckets {
  readonly entries: BigUint64Array;
  /** Four to an entry: three of the MAC, then its bits. */
  readonly halves: Uint16Array;
  readonly count: number;

  constructor(
    readonly octets: Buffer,
    readonly size: number,
  ) {
    this.entries = new BigUint64Array(octets.buffer, octets.byteOffset, octets.length / 8);
    this.halves = new Uint16Array(octets.buffer, octets.byteOffset, octets.length / 2);
    this.count = this.entries.length / size;
  }

  bits(index: number): number {
    return this.halves[4 * index + 3] ?? 0;
  }

  /** The next entry with any of these bits, or -1. */
  next(from: number, anyOf: number): number {
    for (let index = from; index < this.entries.length; index++) if (this.bits(index) & anyOf) return index;
    return -1;
  }

  hasDraftMac(index: number): boolean {
    const { halves } = this;
    const at = 4 * index;
    return (
      halves[at + 2] === draftHalves[2] && halves[at + 1] === draftHalves[1] && halves[at] === draftHalves[0]
    );
  }
}

interface Spot {
  buckets: Buckets;
  place: number;
  index: number;
}

type Test = (buckets: Buckets, index: number, place: number) => boolean;

const holdsDraft: Test = (buckets, index, place) =>
  (buckets.bits(index) & PLACE) === place && buckets.hasDraftMac(index);
const isFree: Test = (buckets, index) => !(buckets.bits(index) & PLACE);
const isLearned: Test = (buckets, index) => !(buckets.bits(index) & STATIC);

export class FdbTable {
  private readonly arrays: Buckets[];
  private readonly places: { buckets: Buckets; place: number }[];

  constructor(
    frontMemory: Buffer,
    largeMemory: Buffer,
    private readonly seed: number,
  ) {
    const front = new Buckets(frontMemory, constant("FDB_FRONT_BUCKET_SIZE"));
    const large = new Buckets(largeMemory, constant("FDB_BUCKET_SIZE"));
    this.arrays = [front, large];
    this.places = [
      { buckets: front, place: constant("FDB_FRONT") },
      { buckets: large, place: constant("FDB_FIRST_CHOICE") },
      { buckets: large, place: SECOND },
    ];
  }

  /** False if all of the address's buckets are full. A static entry takes a learned one's place if it must. */
  set({ mac, vlan }: Address, slot: number, isStatic = false): boolean {
    writeMac(draftOctets, 0, mac);
    const found = this.search(vlan, holdsDraft);
    const spot = found ?? this.search(vlan, isFree) ?? (isStatic ? this.search(vlan, isLearned) : undefined);
    if (spot === undefined) return false;
    const old = found?.buckets.bits(found.index) ?? 0;
    const marks = (old & PORT) === slot ? old & (Mark.hit | Mark.routed) : 0;
    draftHalves[3] = slot | spot.place | marks | (isStatic ? STATIC : 0);
    spot.buckets.entries[spot.index] = draft[0] ?? 0n;
    return true;
  }

  delete({ mac, vlan }: Address): void {
    writeMac(draftOctets, 0, mac);
    const found = this.search(vlan, holdsDraft);
    if (found !== undefined) found.buckets.entries[found.index] = 0n;
  }

  clear(): void {
    for (const { entries } of this.arrays) entries.fill(0n);
  }

  *all(): Generator<TableEntry> {
    for (const buckets of this.arrays) {
      for (let index = buckets.next(0, PLACE); index >= 0; index = buckets.next(index + 1, PLACE)) {
        const { mac, vlan } = this.addressAt(buckets, index);
        yield { mac, vlan, slot: buckets.bits(index) & PORT, static: (buckets.bits(index) & STATIC) !== 0 };
      }
    }
  }

  slotsInUse(): Set<number> {
    const slots = new Set<number>();
    for (const buckets of this.arrays) {
      for (let index = 0; index < buckets.entries.length; index++) slots.add(buckets.bits(index) & PORT);
    }
    return slots;
  }

  /** Clears the mark of each entry as it is yielded. */
  *sweep(mark: number): Generator<Address> {
    for (const buckets of this.arrays) {
      for (let index = buckets.next(0, mark); index >= 0; index = buckets.next(index + 1, mark)) {
        Atomics.and(buckets.halves, 4 * index + 3, ~mark);
        // A program may have marked an entry just as it was deleted.
        if (buckets.bits(index) & PLACE) yield this.addressAt(buckets, index);
      }
    }
  }

  private hash(octets: Buffer, offset: number): number {
    return mix(mix(this.seed, octets.readInt32LE(offset)), octets.readUInt16LE(offset + 4));
  }

  /** Goes through the buckets of the draft's MAC, in the order that the programs do. */
  private search(vlan: number, wanted: Test): Spot | undefined {
    const hash = this.hash(draftOctets, 0);
    for (const { buckets, place } of this.places) {
      const first = ((partOf(hash, place) + vlan) % buckets.count) * buckets.size;
      for (let index = first; index < first + buckets.size; index++) {
        if (wanted(buckets, index, place)) return { buckets, place, index };
      }
    }
    return undefined;
  }

  private addressAt(buckets: Buckets, index: number): Address {
    const part = partOf(this.hash(buckets.octets, 8 * index), buckets.bits(index) & PLACE);
    const vlan = (Math.floor(index / buckets.size) - part) & (buckets.count - 1);
    return { mac: readMac(buckets.octets, 8 * index), vlan };
  }
}
