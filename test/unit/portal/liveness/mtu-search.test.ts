import assert from "node:assert/strict";
import fc from "fast-check";
import { MtuSearch } from "../../../../control/portal/liveness/mtu-search.js";
import { seeded } from "../../protocols/drcp/rig.js";

/** What the ordinary probes carry. */
const PROBE = 12;

/** Runs for `seconds` over a path that returns the sizes that `passes`. Returns each limit held, and the probes sent. */
function run(
  search: MtuSearch,
  seconds: number,
  passes: (size: number) => boolean,
): { limits: unknown[]; sent: number } {
  const limits = new Set([search.limit]);
  const start = Math.max(0, search.deadline);
  let [echoed, sent] = [search.limit ?? search.mtu, 0];
  for (let now = start; now < start + 1000 * seconds; now = search.deadline) {
    const sizes = search.round(echoed, now);
    echoed = Math.max(0, ...[PROBE, ...sizes].filter(passes));
    sent += sizes.length;
    limits.add(search.limit);
  }
  return { limits: [...limits], sent };
}

describe("the search for a path's MTU", () => {
  it("costs one probe in two seconds on a good path", () => {
    assert.deepEqual(
      run(new MtuSearch(9030), 60, () => true),
      { limits: [null], sent: 30 },
    );
  });

  it("finds any limit exactly within five seconds, follows it, and drops it when it goes", () => {
    const size = fc.integer({ min: 68, max: 9029 });
    const property = fc.property(size, size, (first, second) => {
      const search = new MtuSearch(9030);
      assert.deepEqual(run(search, 5, (each) => each <= first).limits, [null, first]);
      run(search, 7, (each) => each <= second);
      assert.equal(search.limit, second);
      run(search, 5, () => true);
      assert.equal(search.limit, null);
    });
    fc.assert(property, { seed: 1, numRuns: 200 });
  });

  it("takes neither loss nor a dead link for a limit", () => {
    for (const loss of [0.1, 0.3, 0.5, 0.8, 0.95, 1]) {
      const random = seeded(1);
      assert.deepEqual(run(new MtuSearch(1530), 3600, () => random() >= loss).limits, [null], `loss ${loss}`);
    }
  });

  it("finds the limit of a lossy path", () => {
    const [search, random] = [new MtuSearch(1530), seeded(1)];
    assert.deepEqual(run(search, 600, (size) => size <= 1500 && random() >= 0.2).limits, [null, 1500]);
  });
});
