/** The mapped memory of bpf/routing/layout.h, and who has which part of it. */
import { readFileSync } from "node:fs";
import { type Btf, type BtfType, readBtf } from "../btf.js";
import { Place } from "../layout.js";

/** Blocks start at a multiple of this many words. */
const GRANULE = 8;
const OCTETS_PER_WORD = 4;

/** The mirror has no room for the kernel's tables. */
export class MirrorFull extends Error {}

function required<T>(value: T | undefined, name: string): T {
  if (value === undefined) throw new Error(`the routing object does not define ${name}: run make`);
  return value;
}

/** The layouts and constants of one of the routing objects. */
export class Layout {
  private readonly constants: Map<string, number>;

  constructor(private readonly btf: Btf) {
    this.constants = new Map([...btf.enums.values()].flatMap((values) => [...values]));
  }

  struct(name: string): BtfType {
    return required(this.btf.structs.get(name), `struct ${name}`);
  }

  constant(name: string): number {
    return required(this.constants.get(name), name);
  }

  /** A field's offset, in words. */
  word(struct: string, field: string): number {
    return required(this.struct(struct).fields?.get(field), field).offset / OCTETS_PER_WORD;
  }

  place(struct: string, memory: ArrayBuffer): Place {
    return new Place(new DataView(memory), this.struct(struct));
  }
}

export function readLayout(object: string): Layout {
  return new Layout(readBtf(readFileSync(object)));
}

/** Hands out ranges of numbers. One that is given back waits for two epochs, since a program may still read it. */
export class Pool {
  used = 0;
  private top: number;
  private readonly free = new Map<number, number[]>();
  /** Pairs of a start and a size: given back in this epoch, and in the last. */
  private waiting: [number[], number[]] = [[], []];

  /** The first `granule` numbers are never handed out, so that 0 can mean "none". */
  constructor(
    private readonly what: string,
    private readonly limit: number,
    private readonly granule = 1,
  ) {
    this.top = granule;
  }

  take(wanted = 1): number {
    const size = this.rounded(wanted);
    const start = this.free.get(size)?.pop() ?? (this.top += size) - size;
    if (start + size > this.limit) throw new MirrorFull(`the routes need more than ${this.what}`);
    this.used += size;
    return start;
  }

  giveBack(start: number, wanted = 1): void {
    this.used -= this.rounded(wanted);
    this.waiting[0].push(start, this.rounded(wanted));
  }

  endEpoch(): void {
    const [recent, old] = this.waiting;
    for (let at = 0; at < old.length; at += 2) {
      const [start, size] = [old[at] ?? 0, old[at + 1] ?? 0];
      const list = this.free.get(size);
      if (list === undefined) this.free.set(size, [start]);
      else list.push(start);
    }
    this.waiting = [[], recent];
  }

  private rounded(size: number): number {
    return Math.ceil(size / this.granule) * this.granule;
  }
}

/** The counters by which the programs tell whether they may trust the mirror. */
export class Progress {
  private readonly words: Uint32Array;
  private readonly at: Record<"announced" | "mirrored" | "epoch" | "abandoned", number>;

  /** `memory` is the mirror, or just its start. */
  constructor(layout: Layout, memory: ArrayBuffer) {
    this.words = new Uint32Array(memory, 0, layout.struct("progress").size / OCTETS_PER_WORD);
    const at = (field: string): number => layout.word("progress", field);
    this.at = {
      announced: at("announced"),
      mirrored: at("mirrored"),
      epoch: at("epoch"),
      abandoned: at("abandoned"),
    };
  }

  get announced(): number {
    return Atomics.load(this.words, this.at.announced);
  }

  /** Notifications that the mirror does not reflect yet. */
  get pending(): number {
    const mirrored = Atomics.load(this.words, this.at.mirrored);
    return (this.announced - mirrored) >>> 0;
  }

  get abandoned(): boolean {
    return Atomics.load(this.words, this.at.abandoned) !== 0;
  }

  confirm(mirrored: number): void {
    Atomics.store(this.words, this.at.mirrored, mirrored);
  }

  advanceEpoch(by = 1): void {
    Atomics.add(this.words, this.at.epoch, by);
  }

  abandon(): void {
    Atomics.store(this.words, this.at.abandoned, 1);
  }
}

/** A mirror in which nothing is in use. No program may be reading what it held before. */
export class Memory {
  readonly mirror: Place;
  readonly words: Uint32Array;
  readonly blocks: Pool;
  readonly targets: Pool;

  constructor(
    readonly layout: Layout,
    memory: ArrayBuffer,
  ) {
    const [words, targets] = [layout.constant("MIRROR_WORDS"), layout.constant("TARGETS")];
    this.mirror = layout.place("mirror", memory);
    this.words = new Uint32Array(memory, layout.word("mirror", "words") * OCTETS_PER_WORD, words);
    this.blocks = new Pool(`${(words * OCTETS_PER_WORD) / 2 ** 20} MB`, words, GRANULE);
    this.targets = new Pool(`${targets} neighbours and distinct routes`, targets);
  }

  get octetsInUse(): number {
    return this.blocks.used * OCTETS_PER_WORD;
  }

  endEpoch(): void {
    this.blocks.endEpoch();
    this.targets.endEpoch();
  }
}
