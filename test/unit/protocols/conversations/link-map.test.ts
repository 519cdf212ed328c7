import assert from "node:assert/strict";
import fc from "fast-check";
import { CONVERSATIONS } from "../../../../control/base/model/limits.js";
import { BALANCED_LINKS } from "../../../../control/protocols/conversations/spread.js";
import { links, numbersOf, plan } from "./support.js";

const linkNumbers = fc.uniqueArray(
  fc.oneof(fc.integer({ min: 1, max: 16 }), fc.integer({ min: 1, max: 65535 })),
  { minLength: 2, maxLength: 10 },
);
const seeded = { seed: 1, numRuns: 50 };

describe("the default link map", () => {
  it("gives every link of every subset of links 1 to 12 its share within 2.1%", () => {
    const spread = plan();
    for (let set = 1; set < 1 << BALANCED_LINKS; set++) {
      const numbers = Array.from({ length: BALANCED_LINKS }, (_, bit) => bit + 1).filter(
        (n) => (set >> (n - 1)) & 1,
      );
      const counts = new Uint16Array(numbers.length);
      for (const pick of spread.assignLinks(links(...numbers))) counts[pick]++;
      for (const count of counts) {
        assert.ok(Math.abs((count * numbers.length) / CONVERSATIONS - 1) <= 0.021, `links ${numbers.join()}`);
      }
    }
  });

  it("depends on the link numbers alone, and moves only a lost link's conversations", () => {
    fc.assert(
      fc.property(linkNumbers, ([lost, ...kept]) => {
        const before = numbersOf(plan(), links(lost, ...kept));
        const elsewhere = [...kept, lost].reverse().map((number) => ({ number, system: 1 + (number % 3) }));
        assert.deepEqual(numbersOf(plan(), elsewhere), before);
        const after = numbersOf(plan(), links(...kept));
        assert.ok(before.includes(lost) && !after.includes(undefined));
        assert.ok(before.every((number, id) => number === lost || number === after[id]));
      }),
      seeded,
    );
  });

  it("uses no link numbered 0, and the lower system's of two links with one number", () => {
    assert.deepEqual(new Set(numbersOf(plan(), links(0))), new Set([undefined]));
    const twins = [
      { number: 4, system: 2 },
      { number: 4, system: 1 },
    ];
    assert.deepEqual(new Set(plan().assignLinks(twins)), new Set([1]));
  });

  it("stays as released, since its digest promises a partner these choices", () => {
    assert.equal(plan().port.mapDigest, "d40c7899c8bea04c8a0a04eb737cc3ac");
    assert.deepEqual(
      numbersOf(plan(), links(1, 2, 3, 12, 13, 700)).slice(0, 16),
      [1, 2, 700, 12, 700, 13, 2, 2, 700, 700, 1, 12, 1, 13, 3, 2],
    );
  });

  it("is shared, with its results, between LAGs with equal settings", () => {
    assert.equal(plan({ vlans: [10] }), plan({ vlans: [20] }));
    assert.equal(
      plan().assignLinks(links(1, 2)),
      plan({ "gateway-algorithm": "s-vid" }).assignLinks(links(1, 2)),
    );
  });
});

describe("administrative link maps", () => {
  it("takes the first active link of the first rule that matches, and spreads the rest", () => {
    const compiled = plan({
      "link-map": [
        { conversations: ["10-11"], links: ["3-1"] },
        { conversations: [11, 12], links: [1] },
        { conversations: [13], links: [] },
      ],
    });
    assert.deepEqual(numbersOf(compiled, links(1, 2, 3)).slice(10, 14), [3, 3, 1, undefined]);
    assert.deepEqual(numbersOf(compiled, links(2, 4)).slice(10, 14), [2, 2, undefined, undefined]);
    assert.deepEqual(numbersOf(compiled, links(2, 4)).slice(14), numbersOf(plan(), links(2, 4)).slice(14));
  });

  it("rotates a list by the conversation ID", () => {
    const compiled = plan({ "link-map": [{ conversations: "all", links: [5, 7, 9], rotate: true }] });
    assert.deepEqual(numbersOf(compiled, links(5, 7, 9)).slice(0, 4), [5, 7, 9, 5]);
    assert.deepEqual(numbersOf(compiled, links(5, 7)).slice(0, 4), [5, 7, 5, 5]);
  });

  it("has the IEEE patterns", () => {
    assert.deepEqual(new Set(numbersOf(plan({ "link-map": "one-plus-n" }), links(9, 3, 5))), new Set([3]));
    assert.deepEqual(numbersOf(plan({ "link-map": "two-plus-n" }), links(9, 3, 5)).slice(0, 4), [3, 9, 3, 9]);
  });
});
