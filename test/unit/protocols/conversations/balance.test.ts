import assert from "node:assert/strict";
import { warningsOf } from "../../config/files.js";

const UNEVEN = [201, 202, 203, 204, 205, 206, 207, 208];

function warnings(numbers: (number | null)[], settings: object = {}, portal?: object): string[] {
  const members = numbers.map((_, index) => `eth${index}`);
  const links = Object.fromEntries(
    numbers.flatMap((number, index) => (number === null ? [] : [[members[index], { number }] as const])),
  );
  const lags = { up: { members, links, "port-algorithm": "flow-hash", ...settings } };
  return warningsOf(JSON.stringify({ lags, portal })).filter((text) => text.includes("fair share"));
}

describe("the warning of an uneven link map", () => {
  it("names the link, its distance from fair and the remedy", () => {
    assert.match(warnings(UNEVEN).join(), /lags\.up\.links.*eth0 \(link 201\) 10\.5% less .*1 to 12/);
  });

  it("is absent for numbers that spread evenly", () => {
    for (const numbers of [[1, 2, 3, 4, 5, 6, 7, 12], [13, 14, 15, 16, 17, 18, 19, 20], [4000]])
      assert.deepEqual(warnings(numbers), []);
  });

  it("is absent where the numbers do not feed the default map", () => {
    assert.deepEqual(warnings(UNEVEN, { "port-algorithm": "unspecified" }), []);
    assert.deepEqual(warnings(UNEVEN, { "link-map": "one-plus-n" }), []);
    assert.deepEqual(warnings(UNEVEN, { id: 1 }, { protocol: "mslacp", "peer-links": ["peer"] }), []);
  });

  it("counts default numbers, which a DRCP portal interleaves", () => {
    const portal = { protocol: "drcp", "peer-links": ["peer"], mac: "02:00:00:00:00:aa", number: 1 };
    const unnumbered = Array<null>(12).fill(null);
    assert.deepEqual(warnings(unnumbered, {}, portal), []);
    assert.equal(warnings(unnumbered, { id: 1 }, portal).length, 1);
  });

  it("suggests a rotating map for more links than can be balanced", () => {
    const many = Array<null>(32).fill(null);
    assert.match(warnings(many).join(), /rotate/);
    assert.deepEqual(
      warnings(many, { "link-map": [{ conversations: "all", links: ["1-32"], rotate: true }] }),
      [],
    );
  });
});
