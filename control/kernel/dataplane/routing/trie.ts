/**
 * Prefixes with their targets, kept twice: here as they were given, and in the mirror in the form that XDP reads.
 * A node holds the prefixes that end within one octet, and only nodes with prefixes or several children exist. No
 * target is copied further down than a child's cover, so a change rewrites one node however short its prefix is.
 */
import type { Memory } from "./memory.js";
import { type NodeWriter, SLOTS } from "./node-writer.js";

/** An entry is a position above a target. A position is the prefix's bits in the node's octet, behind a leading 1. */
const TARGET_BITS = 20;
const TARGET_MASK = (1 << TARGET_BITS) - 1;
const NO_ENTRIES: readonly number[] = [];

class TrieNode {
  /** In order, which puts shorter prefixes first. */
  entries = NO_ENTRIES;
  children: Map<number, TrieNode> | null = null;
  /** It or a node beneath it differs from the mirror. */
  stale = true;
  /** The octets whose children are stale. */
  staleOctets: number[] | null = null;
  /** Its own prefixes differ from the mirror, or its parent does. */
  altered = true;
  /** Its block in the mirror. */
  place = 0;
  size = 0;
  reference = 0;

  /** `path` is the octets that lead to it. */
  constructor(readonly path: string) {}

  /** The index of the first entry at or after the position. */
  search(position: number): number {
    let [low, high] = [0, this.entries.length];
    while (low < high) {
      const middle = (low + high) >> 1;
      if ((this.entries[middle] ?? 0) >> TARGET_BITS < position) low = middle + 1;
      else high = middle;
    }
    return low;
  }

  targetAt(position: number): number {
    const entry = this.entries[this.search(position)] ?? 0;
    return entry >> TARGET_BITS === position ? entry & TARGET_MASK : 0;
  }

  /** The target of its longest prefix that contains the octet. */
  coverOf(octet: number): number {
    let target = 0;
    for (let position = SLOTS | octet; position > 0 && target === 0; position >>= 1)
      target = this.targetAt(position);
    return target;
  }
}

const depthOf = (length: number): number => (length === 0 ? 0 : (length - 1) >> 3);
const bitsOf = (position: number): number => 31 - Math.clz32(position);
const firstSlotOf = (position: number): number => (position << (8 - bitsOf(position))) & (SLOTS - 1);
const pathOf = (address: Uint8Array, depth: number): string =>
  String.fromCharCode.apply(null, address.subarray(0, depth) as unknown as number[]);

function positionOf(address: Uint8Array, length: number): number {
  const depth = depthOf(length);
  return (SLOTS | (address[depth] ?? 0)) >> (8 * depth + 8 - length);
}

/** How many octets of the path the address shares, up to `most`. It is known to share the first `from`. */
function sharedOctets(path: string, address: Uint8Array, from: number, most: number): number {
  const end = Math.min(path.length, most);
  let shared = from;
  while (shared < end && path.charCodeAt(shared) === address[shared]) shared++;
  return shared;
}

export class Trie {
  private readonly top = new TrieNode("");

  constructor(
    private readonly memory: Memory,
    private readonly writer: NodeWriter,
  ) {
    this.flush();
  }

  /** Where a lookup starts. It never changes. */
  get root(): number {
    return this.top.reference;
  }

  /** The target of just this prefix, or 0. */
  get(address: Uint8Array, length: number): number {
    const depth = depthOf(length);
    let node = this.top;
    while (node.path.length < depth) {
      const child = node.children?.get(address[node.path.length] ?? 0);
      if (
        child === undefined ||
        sharedOctets(child.path, address, node.path.length + 1, depth) < child.path.length
      )
        return 0;
      node = child;
    }
    return node.targetAt(positionOf(address, length));
  }

  /** Target 0 removes the prefix. XDP sees the change after `flush`. */
  set(address: Uint8Array, length: number, target: number): void {
    const node = this.reach(address, depthOf(length));
    const position = positionOf(address, length);
    const index = node.search(position);
    node.altered = true;
    const present = Number((node.entries[index] ?? 0) >> TARGET_BITS === position);
    // A fresh array has no spare room, which adds up over a million prefixes.
    node.entries =
      target === 0
        ? node.entries.toSpliced(index, present)
        : node.entries.toSpliced(index, present, (position << TARGET_BITS) | target);
  }

  flush(): void {
    if (this.top.stale) this.write(this.top, 0, 0);
  }

  /** The node at this depth on the address's way, made if need be. It and those above it become stale. */
  private reach(address: Uint8Array, depth: number): TrieNode {
    let node = this.top;
    node.stale = true;
    while (node.path.length < depth) {
      const octet = address[node.path.length] ?? 0;
      const children = (node.children ??= new Map<number, TrieNode>());
      const child = children.get(octet);
      const shared =
        child === undefined ? depth : sharedOctets(child.path, address, node.path.length + 1, depth);
      if (!child?.stale) (node.staleOctets ??= []).push(octet);
      if (child !== undefined) child.stale = true;
      if (child?.path.length === shared) {
        node = child;
        continue;
      }
      children.set(octet, (node = new TrieNode(pathOf(address, shared))));
      if (child === undefined) continue;
      child.altered = true;
      node.children = new Map([[child.path.charCodeAt(shared), child]]);
      node.staleOctets = [child.path.charCodeAt(shared)];
    }
    return node;
  }

  /** What is to stand in the place of a stale node: itself, its only child, or nothing. */
  private pruned(node: TrieNode): TrieNode | undefined {
    this.pruneChildren(node);
    if (node.entries.length > 0 || (node.children?.size ?? 0) > 1) return node;
    if (node.size > 0) this.memory.blocks.giveBack(node.place, node.size);
    const [heir] = node.children?.values() ?? [];
    if (heir !== undefined) heir.stale = heir.altered = true;
    return heir;
  }

  private pruneChildren(node: TrieNode): void {
    for (const octet of node.staleOctets ?? []) {
      const child = node.children?.get(octet);
      const kept = child && this.pruned(child);
      if (kept === undefined) node.children?.delete(octet);
      else node.children?.set(octet, kept);
    }
    if (node.children?.size === 0) node.children = null;
  }

  /** A lookup that comes to the node has compared the first `compared` octets. */
  private write(node: TrieNode, compared: number, cover: number): void {
    const depth = node.path.length;
    if (depth === 0) this.pruneChildren(node);
    // Most changes lie beneath the same few full nodes, in which one word is then enough.
    const patching = !node.altered && this.writer.isFull(node.reference) && node.children !== null;
    for (const octet of node.staleOctets ?? []) {
      const [child, target] = [node.children?.get(octet), node.coverOf(octet)];
      if (child !== undefined) this.write(child, depth + 1, target);
      if (patching) this.writer.patchFull(node.place, octet, child?.reference ?? target);
    }
    [node.stale, node.altered, node.staleOctets] = [false, false, null];
    if (depth > 0 && node.children === null && node.entries.length === 1) this.writeLonePrefix(node);
    else if (!patching) this.writeBranch(node, compared);
    this.writer.cover(node.place, cover);
  }

  private writeLonePrefix(node: TrieNode): void {
    const entry = node.entries[0] ?? 0;
    const position = entry >> TARGET_BITS;
    const prefix = node.path + String.fromCharCode(firstSlotOf(position));
    this.move(node, this.writer.matchSize);
    node.reference = this.writer.match(
      node.place,
      prefix,
      8 * node.path.length + bitsOf(position),
      entry & TARGET_MASK,
    );
  }

  private writeBranch(node: TrieNode, compared: number): void {
    const { writer } = this;
    const { slots } = writer;
    slots.fill(0);
    for (const entry of node.entries) {
      const position = entry >> TARGET_BITS;
      const first = firstSlotOf(position);
      for (let slot = first + (SLOTS >> bitsOf(position)) - 1; slot >= first; slot--)
        slots[slot] = entry & TARGET_MASK;
    }
    node.children?.forEach((child, octet) => {
      writer.cover(child.place, slots[octet] ?? 0);
      slots[octet] = child.reference;
    });
    const depth = node.path.length;
    const { size, width } = writer.measure();
    // A full node is quicker to read, and can change in place.
    const full = depth === 0 || size > writer.fullSize / 2;
    const skip = depth > compared ? writer.matchSize : 0;
    if (!full || skip > 0 || node.size !== writer.fullSize)
      this.move(node, skip + (full ? writer.fullSize : size));
    const place = node.place + skip;
    node.reference = full ? writer.full(place, depth) : writer.packed(place, depth, width);
    if (skip === 0) return;
    writer.cover(place, 0);
    node.reference = writer.match(node.place, node.path, 8 * depth, node.reference);
  }

  /** Gives the node a fresh block. The old one stays as it is for the programs that are reading it. */
  private move(node: TrieNode, size: number): void {
    if (node.size > 0) this.memory.blocks.giveBack(node.place, node.size);
    node.place = this.memory.blocks.take(size);
    node.size = size;
  }
}
