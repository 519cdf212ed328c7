import assert from "node:assert/strict";
import fc from "fast-check";
import { builtFile } from "../../../../../control/kernel/built.js";
import {
  Memory,
  MirrorFull,
  Pool,
  readLayout,
} from "../../../../../control/kernel/dataplane/routing/memory.js";
import { NodeWriter } from "../../../../../control/kernel/dataplane/routing/node-writer.js";
import { Trie } from "../../../../../control/kernel/dataplane/routing/trie.js";

const layout = readLayout(builtFile("router.bpf.o"));
const buffer = new ArrayBuffer(layout.struct("mirror").size);
const bitsOf = (octets) => [...octets].map((octet) => octet.toString(2).padStart(8, "0")).join("");

/** Reads the nodes as bpf/routing/layout.h describes them. */
function lookUp({ words }, reference, address) {
  let best = 0;
  while (reference >>> 29 !== 0) {
    const [kind, place] = [reference >>> 29, reference % 2 ** 23];
    const octet = address[(reference >>> 23) & 15];
    best = words[place] || best;
    if (kind === layout.constant("NODE_FULL")) {
      reference = words[place + 1 + octet];
    } else if (kind === layout.constant("NODE_MATCH")) {
      const prefix = new Uint8Array(words.buffer, words.byteOffset + 4 * (place + 4), 16);
      reference = bitsOf(address).startsWith(bitsOf(prefix).slice(0, words[place + 2]))
        ? words[place + 1]
        : 0;
    } else {
      let run = new Uint8Array(words.buffer, words.byteOffset + 4 * (place + 1), 8)[octet >> 5] - 1;
      for (let bit = 0; bit <= octet % 32; bit++) run += (words[place + 3 + (octet >> 5)] >>> bit) & 1;
      const References = [Uint8Array, Uint16Array, Uint32Array][(reference >>> 27) & 3];
      reference = new References(words.buffer, words.byteOffset + 4 * (place + 11), 256)[run];
    }
  }
  return reference || best;
}

/** Mostly alike, so that prefixes nest and part at every depth. */
const address = fc
  .array(fc.tuple(fc.nat(15), fc.nat(255)), { maxLength: 2 })
  .map((changes) =>
    changes.reduce((octets, [at, octet]) => octets.with(at, octet), new Uint8Array(16).fill(0x55)),
  );
const change = fc.record({
  address,
  length: fc.nat(128),
  target: fc.constantFrom(0, 1, 2, 255, 256, 70_000),
  flush: fc.boolean(),
});

describe("the trie of the mirror", () => {
  it("gives the longest match after any changes, and gives back all its memory", () => {
    const property = fc.property(fc.array(change, { maxLength: 40, size: "max" }), (changes) => {
      const memory = new Memory(layout, buffer);
      const trie = new Trie(memory, new NodeWriter(memory));
      const [empty, { root }] = [memory.octetsInUse, trie];
      const model = new Map();
      const undoing = changes.map((each) => ({ ...each, target: 0 }));
      for (const { address, length, target, flush } of [...changes, ...undoing]) {
        const prefix = bitsOf(address).slice(0, length);
        assert.equal(trie.get(address, length), model.get(prefix) ?? 0);
        trie.set(address, length, target);
        model.set(prefix, target);
        if (!flush) continue;
        trie.flush();
        memory.endEpoch();
        for (const probe of changes.slice(0, 8)) {
          const bits = bitsOf(probe.address);
          const matches = [...model].filter(([each, found]) => found !== 0 && bits.startsWith(each));
          assert.equal(
            lookUp(memory, root, probe.address),
            matches.sort(([a], [b]) => b.length - a.length)[0]?.[1] ?? 0,
          );
        }
      }
      trie.flush();
      assert.equal(memory.octetsInUse, empty);
    });
    fc.assert(property, { seed: 1, numRuns: 50 });
  });

  it("follows a node from sparse to full and back", () => {
    const memory = new Memory(layout, buffer);
    const trie = new Trie(memory, new NodeWriter(memory));
    const addresses = Array.from({ length: 256 }, (_, octet) => Uint8Array.of(10, 1, (octet * 7) % 256, 1));
    trie.set(addresses[0], 17, 9);
    for (const target of [5, 0]) {
      addresses.forEach((address, count) => {
        trie.set(address, 32, target);
        trie.flush();
        memory.endEpoch();
        for (const [at, probe] of addresses.slice(Math.max(0, count - 1), count + 2).entries()) {
          const present = at + Math.max(0, count - 1) <= count === (target !== 0);
          assert.equal(
            lookUp(memory, trie.root, Buffer.concat([probe], 16)),
            present ? 5 : probe[2] < 128 ? 9 : 0,
          );
        }
      });
    }
  });
});

describe("a pool of the mirror", () => {
  it("keeps what is given back for two epochs, and says when it is full", () => {
    const pool = new Pool("two numbers", 3);
    const first = pool.take();
    pool.giveBack(first);
    pool.endEpoch();
    assert.notEqual(pool.take(), first);
    pool.endEpoch();
    assert.equal(pool.take(), first);
    assert.throws(() => pool.take(), new MirrorFull("the routes need more than two numbers"));
  });
});
