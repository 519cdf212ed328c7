import { closeSync } from "node:fs";
import { unless } from "./errors.js";
import { type Closable, type MapInfo, type MapShape, native } from "./native.js";

export const MapType = {
  hash: 1,
  array: 2,
  programArray: 3,
  perCpuHash: 5,
  perCpuArray: 6,
  lruPerCpuHash: 10,
  devmap: 14,
  devmapHash: 25,
  ringBuffer: 27,
} as const;
export const BPF_F_MMAPABLE = 1 << 10;

const PER_CPU: readonly number[] = [MapType.perCpuHash, MapType.perCpuArray, MapType.lruPerCpuHash];
const UPDATE_FLAGS = { any: 0, create: 1, replace: 2 } as const;

const padded = (size: number): number => (size + 7) & ~7;

export function possibleCpus(): number {
  return native.possibleCpus();
}

export class BpfMap {
  readonly info: MapInfo;
  /** The length of what `lookup` returns and `update` takes: in a per-CPU map, a padded value for each CPU. */
  readonly valueLength: number;
  private memory: ArrayBuffer | null = null;

  /** Wraps a descriptor. `close` closes it only if it is `owned`, which those of a BpfObject are not. */
  constructor(
    readonly fd: number,
    private owned = false,
  ) {
    this.info = native.mapInfo(fd);
    const { type, valueSize } = this.info;
    this.valueLength = PER_CPU.includes(type) ? padded(valueSize) * possibleCpus() : valueSize;
  }

  static create(name: string, { type, keySize, valueSize, maxEntries, flags }: MapShape): BpfMap {
    return new BpfMap(native.createMap(name, type, keySize, valueSize, maxEntries, flags), true);
  }

  /** Null if nothing is pinned there. */
  static pinned(path: string): BpfMap | null {
    return unless(["ENOENT"], () => new BpfMap(native.openPinned(path), true));
  }

  static byId(id: number): BpfMap | null {
    return unless(["ENOENT"], () => new BpfMap(native.mapById(id), true));
  }

  pin(path: string): void {
    native.pin(this.fd, path);
  }

  lookup(key: Buffer): Buffer | null {
    const value = Buffer.alloc(this.valueLength);
    return native.mapLookup(this.fd, this.checkedKey(key), value) ? value : null;
  }

  /** One value for each possible CPU. */
  lookupPerCpu(key: Buffer): Buffer[] | null {
    const values = this.lookup(key);
    if (values === null) return null;
    const stride = padded(this.info.valueSize);
    return Array.from({ length: values.length / stride }, (_, cpu) =>
      values.subarray(cpu * stride, cpu * stride + this.info.valueSize),
    );
  }

  update(key: Buffer, value: Buffer, mode: keyof typeof UPDATE_FLAGS = "any"): void {
    this.checkLength("value", value, this.valueLength);
    native.mapUpdate(this.fd, this.checkedKey(key), value, UPDATE_FLAGS[mode]);
  }

  /** False if the key was not there. */
  delete(key: Buffer): boolean {
    return native.mapDelete(this.fd, this.checkedKey(key));
  }

  keys(): Buffer[] {
    const keys: Buffer[] = [];
    for (;;) {
      const key = Buffer.alloc(this.info.keySize);
      if (!native.mapNextKey(this.fd, keys.at(-1) ?? null, key)) return keys;
      keys.push(key);
    }
  }

  /** The live values of an array made with BPF_F_MMAPABLE, each padded to 8 octets. `close` empties it. */
  mmap(octets = padded(this.info.valueSize) * this.info.maxEntries): ArrayBuffer {
    return (this.memory ??= native.mapMemory(this.fd, octets));
  }

  /** Reads a ring buffer: each turn of the event loop hands over at most `budget` records, end to end. */
  readRing(budget: number, onRecords: (records: Buffer) => void): Closable {
    const ring = new native.Ring(this.fd);
    const poller = new native.Poller(this.fd, () => {
      const records = ring.drain(budget);
      if (records.length > 0) onRecords(records);
    });
    return {
      close: () => {
        poller.close();
        ring.close();
      },
    };
  }

  close(): void {
    if (this.memory !== null) native.unmapMemory(this.memory);
    if (this.owned) closeSync(this.fd);
    this.owned = false;
  }

  private checkedKey(key: Buffer): Buffer {
    this.checkLength("key", key, this.info.keySize);
    return key;
  }

  private checkLength(what: string, bytes: Buffer, length: number): void {
    if (bytes.length !== length)
      throw new RangeError(`a ${what} of map ${this.info.name} has ${length} octets, not ${bytes.length}`);
  }
}
