/** A hash table of one size in the memory that bpf/switching/fdb.h searches. bpf/base/layout.h explains an entry. */
import { mix } from "../../base/model/flow.js";
import { constant } from "./layout.js";

export const PORT = constant("FDB_PORT");
export const STATIC = constant("FDB_STATIC");
export const Mark = { hit: constant("FDB_HIT"), routed: constant("FDB_ROUTED") } as const;
const BUCKET_SIZE = constant("FDB_BUCKET_SIZE");
export const FEWEST_BUCKETS = constant("FDB_FEWEST_BUCKETS");
export const NOWHERE = -1;

/** An entry is handled as two words. These are places in the upper one. */
const VLAN_SHIFT = constant("FDB_VLAN_SHIFT") - 32;
const SECOND = 1 << (constant("FDB_CHOICE_SHIFT") - 32);
const VALUE_SHIFT = constant("FDB_VALUE_SHIFT") - 32;
const MAC = (1 << VLAN_SHIFT) - 1;
const KEY = (1 << VALUE_SHIFT) - 1;
const CHOICES = [0, SECOND];

/** The MAC's first four octets and its last two, as they lie in memory. */
export interface Key {
  low: number;
  high: number;
  vlan: number;
}

const draft = new BigUint64Array(1);
const draftWords = new Int32Array(draft.buffer);

const upperKey = ({ high, vlan }: Key, choice: number): number =>
  high | (Math.floor(vlan / FEWEST_BUCKETS) << VLAN_SHIFT) | choice;

export class Buckets {
  readonly entries: BigUint64Array;
  private readonly words: Int32Array;

  constructor(
    memory: ArrayBuffer,
    readonly count: number,
    private readonly seed: number,
  ) {
    const length = count * BUCKET_SIZE;
    this.entries = new BigUint64Array(memory, 8 * length, length);
    this.words = new Int32Array(memory, 8 * length, 2 * length);
  }

  value(index: number): number {
    return this.upper(index) >>> VALUE_SHIFT;
  }

  key(index: number): Key {
    const upper = this.upper(index);
    const key = { low: this.words[2 * index] ?? 0, high: upper & MAC, vlan: 0 };
    const distance = Math.floor((index - this.start(key, upper & SECOND)) / BUCKET_SIZE);
    key.vlan = ((upper & (SECOND - 1)) >> VLAN_SHIFT) * FEWEST_BUCKETS + (distance & (FEWEST_BUCKETS - 1));
    return key;
  }

  /** The next entry with any of these bits in its value. */
  next(from: number, anyOf: number): number {
    for (let index = from; index < this.entries.length; index++) if (this.value(index) & anyOf) return index;
    return NOWHERE;
  }

  find(key: Key, choices = CHOICES): number {
    for (const choice of choices) {
      const start = this.start(key, choice);
      const upper = upperKey(key, choice);
      for (let index = start; index < start + BUCKET_SIZE; index++) {
        const equal = this.words[2 * index] === key.low && (this.upper(index) & KEY) === upper;
        if (equal && this.value(index) & PORT) return index;
      }
    }
    return NOWHERE;
  }

  /** A daemon that died while it moved an entry left it in both buckets. */
  isLeftover(index: number): boolean {
    return (this.upper(index) & SECOND) !== 0 && this.find(this.key(index), [0]) !== NOWHERE;
  }

  /** For a key that is absent. False if there is no room for it. */
  add(key: Key, value: number): boolean {
    return (
      this.replace(key, value, PORT) ||
      (CHOICES.some((choice) => this.moveOneOut(this.start(key, choice))) && this.replace(key, value, PORT))
    );
  }

  /** Takes the place of the first entry in the key's buckets whose value has none of the bits in `spared`. */
  replace(key: Key, value: number, spared: number, choices = CHOICES): boolean {
    for (const choice of choices) {
      const start = this.start(key, choice);
      for (let index = start; index < start + BUCKET_SIZE; index++) {
        if (this.value(index) & spared) continue;
        this.store(index, key.low, upperKey(key, choice), value);
        return true;
      }
    }
    return false;
  }

  update(index: number, value: number): void {
    this.store(index, this.words[2 * index] ?? 0, this.upper(index) & KEY, value);
  }

  erase(index: number): void {
    Atomics.store(this.entries, index, 0n);
  }

  /** Keeps later stores from overtaking those made so far. */
  fence(): void {
    Atomics.or(this.words, 0, 0);
  }

  unmark(index: number, mark: number): void {
    Atomics.and(this.words, 2 * index + 1, ~(mark << VALUE_SHIFT));
  }

  /** Only from a first bucket to a second: a program searches them in that order, so it cannot miss the entry. */
  private moveOneOut(start: number): boolean {
    for (let index = start; index < start + BUCKET_SIZE; index++) {
      if (this.upper(index) & SECOND || !this.replace(this.key(index), this.value(index), PORT, [SECOND]))
        continue;
      this.erase(index);
      return true;
    }
    return false;
  }

  private upper(index: number): number {
    return this.words[2 * index + 1] ?? 0;
  }

  private start({ low, high, vlan }: Key, choice: number): number {
    const hash = mix(mix(this.seed, low), high);
    return (((choice === SECOND ? mix(hash, 0) : hash) + vlan) & (this.count - 1)) * BUCKET_SIZE;
  }

  private store(index: number, low: number, upper: number, value: number): void {
    draftWords[0] = low;
    draftWords[1] = upper | (value << VALUE_SHIFT);
    this.entries[index] = draft[0] ?? 0n;
  }
}
