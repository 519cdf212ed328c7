import assert from "node:assert/strict";
import fc from "fast-check";
import { CONVERSATIONS } from "../../../../control/base/model/limits.js";
import { byGatewayMap, NOBODY, ownedBy } from "../../../../control/protocols/drcp/gateway-choice.js";
import { withoutGains } from "../../../../control/protocols/drcp/handover.js";
import { FULL_VECTOR, vectorWhere } from "../../../../control/protocols/drcp/vector.js";
import { plan } from "../conversations/support.js";

const PLANS = [
  plan(),
  plan({ "gateway-map": [{ conversations: "all", systems: [2, 1] }] }),
  plan({ "gateway-map": [{ conversations: "odd", systems: [3] }] }),
];
const CANDIDATES = fc
  .tuple(fc.subarray([1, 2, 3]), fc.subarray([1, 2, 3]), fc.subarray([1, 2, 3], { maxLength: 1 }))
  .map(([present, drained, partial]) =>
    present.map((number) => ({
      number,
      lastResort: drained.includes(number),
      enabled: partial.includes(number) ? vectorWhere((id) => id >= 100) : FULL_VECTOR,
    })),
  );

function expected(compiled, candidates) {
  return Uint8Array.from({ length: CONVERSATIONS }, (_, id) => {
    const willing = compiled
      .gatewayPreference(id)
      .flatMap((number) => candidates.filter((each) => each.number === number))
      .filter(({ enabled }) => enabled === FULL_VECTOR || id >= 100);
    return (willing.find(({ lastResort }) => !lastResort) ?? willing[0])?.number ?? NOBODY;
  });
}

describe("the choice of gateways", () => {
  it("follows the map conversation by conversation, and gains nothing before its time", () => {
    const property = fc.property(fc.constantFrom(...PLANS), CANDIDATES, CANDIDATES, (compiled, old, next) => {
      const [present, wanted] = [old, next].map((candidates) => byGatewayMap(compiled, candidates));
      assert.deepEqual(wanted, expected(compiled, next));
      for (const home of [1, 2, 3]) {
        const kept = withoutGains(present, wanted, home);
        assert.deepEqual(
          kept,
          wanted.map((number, id) => (number === home && present[id] !== home ? NOBODY : number)),
        );
        assert.equal(kept === wanted, Buffer.compare(kept, wanted) === 0);
        for (const number of [1, 2, 3])
          assert.equal(
            ownedBy(kept, number),
            vectorWhere((id) => kept[id] === number),
          );
      }
    });
    fc.assert(property, { seed: 1, numRuns: 100 });
  });
});
