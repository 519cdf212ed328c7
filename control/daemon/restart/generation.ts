/**
 * A number pinned beside the data plane's maps, which the state file repeats. A file with another number
 * describes other maps, or these maps as they no longer are.
 */
import { randomInt } from "node:crypto";
import { rmSync } from "node:fs";
import { join } from "node:path";
import { BpfMap, MapType } from "../../kernel/linux/bpf-map.js";
import { u32 } from "../../kernel/linux/bytes.js";

const SHAPE = { type: MapType.array, keySize: 4, valueSize: 8, maxEntries: 1, flags: 0 };
const KEY = u32(0);

const pathIn = (pinDir: string): string => join(pinDir, "generation");

export function readGeneration(pinDir: string): number | null {
  const map = BpfMap.pinned(pathIn(pinDir));
  const value = map?.lookup(KEY);
  map?.close();
  return value?.readDoubleLE(0) ?? null;
}

export function removeGeneration(pinDir: string): void {
  rmSync(pathIn(pinDir), { force: true });
}

export class Generation {
  private readonly map: BpfMap;

  /** Starts at a random number unless one is given. */
  constructor(
    pinDir: string,
    public value = randomInt(2 ** 47),
  ) {
    const pinned = BpfMap.pinned(pathIn(pinDir));
    this.map = pinned ?? BpfMap.create("xlag_generation", SHAPE);
    this.write();
    if (pinned === null) this.map.pin(pathIn(pinDir));
  }

  advance(): void {
    this.value++;
    this.write();
  }

  close(): void {
    this.map.close();
  }

  private write(): void {
    const bytes = Buffer.alloc(SHAPE.valueSize);
    bytes.writeDoubleLE(this.value);
    this.map.update(KEY, bytes);
  }
}
