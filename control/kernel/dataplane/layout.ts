/** The layouts and constants of bpf/base/layout.h, as the compiled object states them. */
import { readFileSync } from "node:fs";
import type { Mac } from "../../base/wire/mac.js";
import { builtFile } from "../built.js";
import { macBytes, readCString } from "../linux/bytes.js";
import { type BtfType, readBtf } from "./btf.js";

export const OBJECT_PATH = builtFile("xlag.bpf.o");
export const objectFile = readFileSync(OBJECT_PATH);
export const btf = readBtf(objectFile);

function required<T>(value: T | undefined, name: string): T {
  if (value === undefined) throw new Error(`the BPF object does not define ${name}: run make`);
  return value;
}

export function enumeration(name: string): Map<string, number> {
  return required(btf.enums.get(name), `enum ${name}`);
}

const constants = new Map([...btf.enums.values()].flatMap((values) => [...values]));

export function constant(name: string): number {
  return required(constants.get(name), name);
}

export function structType(name: string): BtfType {
  return required(btf.structs.get(name), `struct ${name}`);
}

const fenceWord = new Int32Array(new SharedArrayBuffer(4));

/**
 * Makes the stores before it visible to other CPUs ahead of those after it. x86 keeps that order by itself, but
 * arm64 does not. There these two are a release and an acquire, which nothing passes in either direction.
 */
export function fence(): void {
  Atomics.store(fenceWord, 0, 0);
  Atomics.load(fenceWord, 0);
}

/**
 * A C value in memory. Each number is written with one aligned store, so a program sees it whole, and after a fence,
 * so a program that sees it also sees all that was written before.
 */
export class Place {
  constructor(
    private readonly view: DataView,
    private readonly type: BtfType,
    private readonly offset = 0,
  ) {}

  /** The struct `name` at the start of `bytes`, or the one `index` places on. */
  static of(name: string, bytes: ArrayBuffer | Buffer, index = 0): Place {
    const view = Buffer.isBuffer(bytes)
      ? new DataView(bytes.buffer, bytes.byteOffset, bytes.length)
      : new DataView(bytes);
    return new Place(view, structType(name), index * structType(name).size);
  }

  static blank(name: string): Place {
    return Place.of(name, Buffer.alloc(structType(name).size));
  }

  field(name: string): Place {
    const { type, offset } = required(this.type.fields?.get(name), name);
    return new Place(this.view, type, this.offset + offset);
  }

  at(index: number): Place {
    const element = required(this.type.element, "an array here");
    if (index * element.size >= this.type.size)
      throw new RangeError(`index ${index} is past the array's end`);
    return new Place(this.view, element, this.offset + index * element.size);
  }

  get value(): number {
    const { view, offset } = this;
    if (this.type.size === 1) return view.getUint8(offset);
    if (this.type.size === 2) return view.getUint16(offset, true);
    return this.type.size === 4 ? view.getUint32(offset, true) : Number(this.wide);
  }

  set value(value: number) {
    const { view, offset } = this;
    fence();
    if (this.type.size === 1) view.setUint8(offset, value);
    else if (this.type.size === 2) view.setUint16(offset, value, true);
    else if (this.type.size === 4) view.setUint32(offset, value, true);
    else this.wide = BigInt(value);
  }

  get wide(): bigint {
    return this.view.getBigUint64(this.offset, true);
  }

  set wide(value: bigint) {
    fence();
    this.view.setBigUint64(this.offset, value, true);
  }

  get bytes(): Buffer {
    return Buffer.from(this.view.buffer, this.view.byteOffset + this.offset, this.type.size);
  }

  get halfWords(): Uint16Array {
    return new Uint16Array(this.view.buffer, this.view.byteOffset + this.offset, this.type.size / 2);
  }

  get text(): string {
    return readCString(this.bytes);
  }

  set text(text: string) {
    if (Buffer.byteLength(text) >= this.type.size) throw new RangeError(`the name "${text}" is too long`);
    this.bytes.fill(0).write(text);
  }

  get(name: string): number {
    return this.field(name).value;
  }

  /** Writes the fields in the order given. */
  set(fields: Record<string, number | boolean>): void {
    for (const name in fields) this.field(name).value = Number(fields[name]);
  }

  setMac(name: string, mac: Mac | undefined): void {
    this.field(name).wide = mac === undefined ? 0n : BigInt(macBytes(mac).readUIntLE(0, 6));
  }
}
