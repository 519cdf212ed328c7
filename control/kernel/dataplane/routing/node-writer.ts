/** Encodes the nodes that bpf/routing/trie.h walks. */
import type { Memory } from "./memory.js";

export const SLOTS = 256;

export class NodeWriter {
  /** What the next node is to answer for each value of its octet. */
  readonly slots = new Uint32Array(SLOTS);
  readonly fullSize: number;
  readonly matchSize: number;
  private readonly words: Uint32Array;
  private readonly octets: Uint8Array;
  private readonly kinds: Record<"full" | "packed" | "match", number>;
  private readonly depthShift: number;
  private readonly widthShift: number;
  /** Offsets in words. */
  private readonly at: Record<
    "slots" | "earlier" | "starts" | "runs" | "reference" | "length" | "prefix",
    number
  >;

  constructor({ layout, words }: Memory) {
    this.words = words;
    this.octets = new Uint8Array(words.buffer, words.byteOffset, words.byteLength);
    const kind = (name: string): number => layout.constant(name) << layout.constant("REFERENCE_KIND_SHIFT");
    this.kinds = { full: kind("NODE_FULL"), packed: kind("NODE_PACKED"), match: kind("NODE_MATCH") };
    this.depthShift = layout.constant("REFERENCE_DEPTH_SHIFT");
    this.widthShift = layout.constant("REFERENCE_WIDTH_SHIFT");
    this.fullSize = layout.struct("full_node").size / words.BYTES_PER_ELEMENT;
    this.matchSize = layout.struct("match_node").size / words.BYTES_PER_ELEMENT;
    this.at = {
      slots: layout.word("full_node", "references"),
      earlier: layout.word("packed_node", "earlier"),
      starts: layout.word("packed_node", "starts"),
      runs: layout.word("packed_node", "references"),
      reference: layout.word("match_node", "reference"),
      length: layout.word("match_node", "length"),
      prefix: layout.word("match_node", "prefix"),
    };
  }

  /** How many words `slots` takes as a packed node, and the width of its references. */
  measure(): { size: number; width: number } {
    let [runs, allBits, last] = [0, 0, -1];
    for (let slot = 0; slot < SLOTS; slot++) {
      const reference = this.slots[slot] ?? 0;
      if (reference !== last) runs++;
      allBits |= last = reference;
    }
    const width = allBits < 1 << 8 ? 0 : allBits < 1 << 16 ? 1 : 2;
    return { size: this.at.runs + Math.ceil((runs << width) / 4), width };
  }

  /** Each of the three returns the node's reference. This one may overwrite a full node that is in use. */
  full(place: number, depth: number): number {
    for (let slot = 0; slot < SLOTS; slot++)
      this.publish(place + this.at.slots + slot, this.slots[slot] ?? 0);
    return this.kinds.full | (depth << this.depthShift) | place;
  }

  packed(place: number, depth: number, width: number): number {
    const { words, at } = this;
    let [runs, starts, last] = [0, 0, -1];
    for (let slot = 0; slot < SLOTS; slot++) {
      const reference = this.slots[slot] ?? 0;
      if (slot % 32 === 0) this.octets[4 * (place + at.earlier) + slot / 32] = runs;
      if (reference !== last) {
        const bit = runs++ << (3 + width);
        const word = place + at.runs + (bit >> 5);
        words[word] = (bit % 32 === 0 ? 0 : (words[word] ?? 0)) | (reference << (bit % 32));
        starts |= 1 << (slot % 32);
        last = reference;
      }
      if (slot % 32 === 31) {
        words[place + at.starts + (slot >> 5)] = starts;
        starts = 0;
      }
    }
    return this.kinds.packed | (width << this.widthShift) | (depth << this.depthShift) | place;
  }

  /** `prefix` is a string of octets, of which the first `length` bits count. */
  match(place: number, prefix: string, length: number, reference: number): number {
    this.words.fill(0, place + 1, place + this.matchSize);
    this.words[place + this.at.reference] = reference;
    this.words[place + this.at.length] = length;
    for (let octet = 0; octet < prefix.length; octet++)
      this.octets[4 * (place + this.at.prefix) + octet] = prefix.charCodeAt(octet);
    return this.kinds.match | place;
  }

  isFull(reference: number): boolean {
    return (reference & (this.kinds.full | this.kinds.packed | this.kinds.match)) === this.kinds.full;
  }

  patchFull(place: number, octet: number, reference: number): void {
    this.publish(place + this.at.slots + octet, reference);
  }

  cover(place: number, target: number): void {
    this.publish(place, target);
  }

  /** Whoever reads the new word also sees all that was written before it. An equal one stays in the readers' caches. */
  private publish(place: number, word: number): void {
    if (this.words[place] !== word) Atomics.store(this.words, place, word);
  }
}
