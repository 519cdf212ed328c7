/** Reads structs and enumerations from the BTF of a compiled BPF object. */
import { readCString } from "../linux/bytes.js";

export interface BtfType {
  size: number;
  /** Of a struct. */
  fields?: Map<string, { offset: number; type: BtfType }>;
  /** Of an array. */
  element?: BtfType;
}

export interface Btf {
  structs: Map<string, BtfType>;
  enums: Map<string, Map<string, number>>;
}

const Kind = { pointer: 2, array: 3, struct: 4, enum: 6, typedef: 8, restrict: 11 } as const;
/** By kind: the octets after the common 12, once and for each member. */
const TRAILERS: Record<number, [fixed: number, each: number]> = {
  1: [4, 0],
  3: [12, 0],
  4: [0, 12],
  5: [0, 12],
  6: [0, 8],
  13: [0, 8],
  14: [4, 0],
  15: [0, 12],
  17: [4, 0],
  19: [0, 12],
};

interface RawType {
  name: string;
  kind: number;
  members: number;
  sizeOrType: number;
  trailer: Buffer;
}

function elfSection(elf: Buffer, wanted: string): Buffer {
  const table = Number(elf.readBigUInt64LE(0x28));
  const header = (index: number): Buffer => elf.subarray(table + index * elf.readUInt16LE(0x3a));
  const content = (index: number): Buffer => {
    const start = Number(header(index).readBigUInt64LE(0x18));
    return elf.subarray(start, start + Number(header(index).readBigUInt64LE(0x20)));
  };
  const names = content(elf.readUInt16LE(0x3e));
  for (let index = 0; index < elf.readUInt16LE(0x3c); index++) {
    if (readCString(names.subarray(header(index).readUInt32LE(0))) === wanted) return content(index);
  }
  throw new Error(`the BPF object has no ${wanted} section`);
}

function rawTypes(bytes: Buffer, nameAt: (offset: number) => string): RawType[] {
  const types: RawType[] = [];
  for (let at = 0; at < bytes.length;) {
    const kind = bytes.readUInt8(at + 7) & 0x1f;
    const members = bytes.readUInt16LE(at + 4);
    const [fixed, each] = TRAILERS[kind] ?? [0, 0];
    const end = at + 12 + fixed + each * members;
    const name = nameAt(bytes.readUInt32LE(at));
    types.push({
      name,
      kind,
      members,
      sizeOrType: bytes.readUInt32LE(at + 8),
      trailer: bytes.subarray(at + 12, end),
    });
    at = end;
  }
  return types;
}

export function readBtf(elf: Buffer): Btf {
  const section = elfSection(elf, ".BTF");
  const part = (at: number): Buffer => {
    const start = section.readUInt32LE(4) + section.readUInt32LE(at);
    return section.subarray(start, start + section.readUInt32LE(at + 4));
  };
  const strings = part(16);
  const nameAt = (offset: number): string => readCString(strings.subarray(offset));
  const types = rawTypes(part(8), nameAt);

  function resolve(id: number): BtfType {
    const type = types[id - 1];
    if (type === undefined) return { size: 0 };
    const word = (index: number): number => type.trailer.readUInt32LE(4 * index);
    if (type.kind === Kind.pointer) return { size: 8 };
    if (type.kind >= Kind.typedef && type.kind <= Kind.restrict) return resolve(type.sizeOrType);
    if (type.kind === Kind.array) {
      const element = resolve(word(0));
      return { size: element.size * word(2), element };
    }
    if (type.kind !== Kind.struct) return { size: type.sizeOrType };
    const fields = Array.from({ length: type.members }, (_, index) => {
      const field = { offset: word(3 * index + 2) / 8, type: resolve(word(3 * index + 1)) };
      return [nameAt(word(3 * index)), field] as const;
    });
    return { size: type.sizeOrType, fields: new Map(fields) };
  }

  const btf: Btf = { structs: new Map(), enums: new Map() };
  types.forEach(({ name, kind, members, trailer }, index) => {
    if (kind === Kind.struct) btf.structs.set(name, resolve(index + 1));
    if (kind !== Kind.enum) return;
    const values = Array.from({ length: members }, (_, member) => {
      return [nameAt(trailer.readUInt32LE(8 * member)), trailer.readInt32LE(8 * member + 4)] as const;
    });
    btf.enums.set(name, new Map(values));
  });
  return btf;
}
