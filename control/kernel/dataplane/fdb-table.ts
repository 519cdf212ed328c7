/** The data plane's FDB. It is kept as small as its addresses allow, because a lookup's cost is its cache miss. */
import type { Address, FdbBatch } from "../../base/model/fdb.js";
import { macOfNumber, writeMac } from "../../base/wire/mac.js";
import { Buckets, FEWEST_BUCKETS, type Key, Mark, NOWHERE, PORT, STATIC } from "./fdb-buckets.js";
import { constant } from "./layout.js";

const MOST_BUCKETS = constant("FDB_MOST_BUCKETS");
/** The shares of its entries in use at which the table doubles, and halves. */
const FULLEST = 5 / 8;
const EMPTIEST = 1 / 8;

export interface SlotBatch extends Omit<FdbBatch, "port"> {
  slot: number;
}

const octets = Buffer.alloc(6);

function keyOf({ mac, vlan }: Address): Key {
  writeMac(octets, 0, mac);
  return { low: octets.readInt32LE(0), high: octets.readUInt16LE(4), vlan };
}

/** The low three octets, in the other order. */
const reversed = (bits: number): number => ((bits & 0xff) << 16) | (bits & 0xff00) | ((bits >> 16) & 0xff);

function macNumber({ low, high }: Key): number {
  return reversed(low) * 2 ** 24 + reversed((low >>> 24) | (high << 8));
}

function addressOf(key: Key): Address {
  return { mac: macOfNumber(macNumber(key)), vlan: key.vlan };
}

export class FdbTable {
  private buckets: Buckets;
  private population = 0;

  /** `size` is where the programs read the number of buckets. */
  constructor(
    private readonly memory: ArrayBuffer,
    private readonly size: { value: number },
    private readonly seed: number,
  ) {
    size.value ||= FEWEST_BUCKETS;
    const buckets = (this.buckets = new Buckets(memory, size.value, seed));
    for (let index = buckets.next(0, PORT); index !== NOWHERE; index = buckets.next(index + 1, PORT)) {
      if (buckets.isLeftover(index)) buckets.erase(index);
      else this.population++;
    }
  }

  /** False if there is no room. A static entry takes a learned one's place if it must. */
  set(address: Address, slot: number, isStatic = false): boolean {
    const key = keyOf(address);
    const value = slot | (isStatic ? STATIC : 0);
    const index = this.buckets.find(key);
    if (index !== NOWHERE) {
      const old = this.buckets.value(index);
      this.buckets.update(index, value | ((old & PORT) === slot ? old & (Mark.hit | Mark.routed) : 0));
      return true;
    }
    if (this.load() >= FULLEST) this.grow();
    while (!this.buckets.add(key, value)) {
      if (!this.grow()) return isStatic && this.buckets.replace(key, value, STATIC);
    }
    this.population++;
    return true;
  }

  delete(address: Address): void {
    const index = this.buckets.find(keyOf(address));
    if (index === NOWHERE) return;
    this.buckets.erase(index);
    this.population--;
  }

  clear(): void {
    this.buckets.entries.fill(0n);
    this.population = 0;
    this.resize(FEWEST_BUCKETS);
  }

  /** Every entry, except those in one VLAN. */
  all(exceptVlan?: number): SlotBatch[] {
    const { buckets } = this;
    const batches = new Map<number, SlotBatch>();
    for (let index = buckets.next(0, PORT); index !== NOWHERE; index = buckets.next(index + 1, PORT)) {
      const key = buckets.key(index);
      if (key.vlan === exceptVlan) continue;
      const value = buckets.value(index) & (PORT | STATIC);
      let batch = batches.get(value);
      if (batch === undefined)
        batches.set(
          value,
          (batch = { slot: value & PORT, static: (value & STATIC) !== 0, macs: [], vlans: [] }),
        );
      batch.macs.push(macNumber(key));
      batch.vlans.push(key.vlan);
    }
    return [...batches.values()];
  }

  slotsInUse(): Set<number> {
    const slots = new Set<number>();
    for (let index = 0; index < this.buckets.entries.length; index++)
      slots.add(this.buckets.value(index) & PORT);
    return slots;
  }

  /** Clears the mark of each entry as it is yielded. Marks move with their entries to a table of another size. */
  *sweep(mark: number): Generator<Address, void> {
    const { buckets } = this;
    for (let index = buckets.next(0, mark); index !== NOWHERE; index = buckets.next(index + 1, mark)) {
      buckets.unmark(index, mark);
      // A program may have marked an entry just as it was deleted.
      if (buckets.value(index) & PORT) yield addressOf(buckets.key(index));
      if (this.buckets !== buckets) return yield* this.sweep(mark);
    }
    this.shrink();
  }

  private load(): number {
    return this.population / this.buckets.entries.length;
  }

  private grow(): boolean {
    for (let count = 2 * this.buckets.count; count <= MOST_BUCKETS; count *= 2)
      if (this.resize(count)) return true;
    return false;
  }

  /** Not as entries go, since that is often in the middle of a failover. */
  private shrink(): void {
    let { count } = this.buckets;
    for (let load = this.load(); load < EMPTIEST && count > FEWEST_BUCKETS; load *= 2) count /= 2;
    if (count < this.buckets.count) this.resize(count);
  }

  /** Builds the other table whole, then turns the programs to it with one store. */
  private resize(count: number): boolean {
    const [old, fresh] = [this.buckets, new Buckets(this.memory, count, this.seed)];
    fresh.entries.fill(0n);
    for (let index = old.next(0, PORT); index !== NOWHERE; index = old.next(index + 1, PORT)) {
      if (!fresh.add(old.key(index), old.value(index))) return false;
    }
    this.buckets = fresh;
    fresh.fence();
    this.size.value = count;
    return true;
  }
}
