import assert from "node:assert/strict";
import { PATTERNS, STAGES, worstDeviations } from "../../../../bench/flow-spread.js";
import { Simulation } from "../../../../control/tools/sim/simulation.js";

const LINK_COUNTS = [2, 3, 4, 5, 6, 7, 8];

describe("the distribution of 100,000 flows over 2 to 8 links", () => {
  for (const [stages, seeds] of Object.entries(STAGES)) {
    // The benchmark has every pattern; two stages need eight times the flows.
    const names =
      seeds.length === 1 ? Object.keys(PATTERNS) : ["sequential IPv4 sources", "sequential ports"];
    it(`is within 5% of fair at ${stages}`, () => {
      for (const name of names) {
        const deviations = worstDeviations(PATTERNS[name](), seeds, LINK_COUNTS);
        assert.ok(Math.max(...deviations) <= 0.05, `${name}: ${deviations.join()}`);
      }
    }).timeout(120_000);
  }

  it("would be polarised by two stages with one seed, which systems do not have", () => {
    assert.deepEqual(worstDeviations(PATTERNS["sequential ports"](), [7, 7], [2]), [1]);
    const sim = new Simulation();
    const machines = ["a", "b"].map((name) => sim.addSystem(name, { lags: { up: { members: ["eth0"] } } }));
    sim.run(1);
    const [first, second] = machines.map(
      ({ system }) => system.forwarding.ports.find((port) => port.kind === "lag")?.classifier,
    );
    assert.notDeepEqual(first, second);
  });
});
