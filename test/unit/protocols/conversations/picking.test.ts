import assert from "node:assert/strict";
import { UNSPECIFIED_ALGORITHM } from "../../../../control/protocols/conversations/algorithm.js";
import type { ConversationPlan } from "../../../../control/protocols/conversations/types.js";
import { links, numbersOf, plan } from "./support.js";

function picking(keys: object, algorithm = "s-vid"): ConversationPlan {
  return plan({
    "port-algorithm": algorithm,
    "gateway-algorithm": algorithm,
    picking: { links: [7, 2, 5], ...keys },
  });
}

describe("picking", () => {
  it("auto-provisions service S on element (S modulo N) of the sorted links, and then on the next", () => {
    assert.deepEqual(numbersOf(picking({}), links(2, 5, 7)).slice(99, 103), [2, 5, 7, 2]);
    assert.deepEqual(numbersOf(picking({}), links(2, 7)).slice(99, 103), [2, 7, 7, 2]);
  });

  it("takes the links from the LAG if they are not listed", () => {
    const compiled = picking({ links: undefined });
    assert.deepEqual(numbersOf(compiled, links(7, 2, 5)), numbersOf(picking({}), links(7, 2, 5)));
    assert.deepEqual(numbersOf(compiled, links(2, 7)).slice(99, 103), [7, 2, 7, 2]);
    assert.deepEqual(new Set(numbersOf(compiled, [])), new Set([undefined]));
    assert.equal(new Set([compiled, picking({}), plan()].map(({ port }) => port.mapDigest)).size, 3);
  });

  it("gives a bundle one gateway without telling the other portal", () => {
    const bundled = picking({ bundles: [{ services: ["10-15"] }, { services: [20], nodes: [3, 2] }] });
    for (const service of [11, 15])
      assert.deepEqual(bundled.gatewayPreference(service), bundled.gatewayPreference(10));
    assert.deepEqual(bundled.gatewayPreference(20), [3, 2]);
    assert.equal(bundled.port.mapDigest, picking({}).port.mapDigest);
  });

  it("follows configured link priorities, which the other portal must share", () => {
    const configured = picking({ bundles: [{ services: [99], links: [7, 5] }] });
    assert.equal(numbersOf(configured, links(2, 5, 7))[99], 7);
    assert.equal(numbersOf(configured, links(2, 5))[99], 5);
    assert.notEqual(configured.port.mapDigest, picking({}).port.mapDigest);
  });

  it("sends a non-congruent service by the best link of its best node that has one", () => {
    const compiled = picking({
      bundles: [{ services: [99], nodes: [2, 1], links: [2, 7, 5], congruent: false }],
    });
    const active = [
      { number: 2, system: 1 },
      { number: 5, system: 2 },
      { number: 7, system: 2 },
    ];
    assert.deepEqual(
      [3, 2, 1].map((count) => numbersOf(compiled, active.slice(0, count))[99]),
      [7, 5, 2],
    );
  });

  it("lets a portal's systems, but no partner, agree on non-congruent services", () => {
    const { port } = picking({ congruent: false });
    assert.equal(port.id, UNSPECIFIED_ALGORITHM);
    assert.notEqual(port.classifier, null);
    assert.notEqual(port.mapDigest, picking({ congruent: false }, "c-vid").port.mapDigest);
  });
});
