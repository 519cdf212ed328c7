/** Service digests: this release sends the standard's, and must still agree with the earlier ones. */
import assert from "node:assert/strict";
import { Simulation } from "../../control/tools/sim/simulation.js";
import { OLD_CORE } from "./support/core.js";

const ZERO = "0".repeat(32);

/** A DRCP pair of s1 and s2, and their partner p. */
function site(algorithm: string, old: string[]): Simulation {
  const sim = new Simulation({ coreOf: (name) => (old.includes(name) ? OLD_CORE : undefined) });
  const keys = { "port-algorithm": algorithm, "discard-wrong-conversation": "auto" };
  sim.addSystem("p", { lags: { lag: { members: ["s1", "s2"], ...keys } } });
  for (const number of [1, 2]) {
    sim.addSystem(`s${number}`, {
      portal: { protocol: "drcp", number, mac: "02:00:00:00:00:aa", "peer-links": ["peer"] },
      lags: { lag: { id: 1, members: ["p"], ...keys, "gateway-algorithm": algorithm } },
    });
    sim.connect(`s${number}:p`, `p:s${number}`);
  }
  sim.connect("s1:peer", "s2:peer", { mtu: 9000 });
  sim.run(6000);
  return sim;
}

for (const algorithm of ["flow-hash", "i-sid"]) {
  describe(`the service digest of ${algorithm}`, () => {
    for (const old of [[], ["p"], ["s1"], ["s1", "s2"], ["s2", "p"]]) {
      it(`agrees everywhere, with the old release on ${old.join(" and ") || "no system"}`, () => {
        const sim = site(algorithm, old);
        for (const { name, system } of sim.machines)
          assert.ok(system.forwarding.ports.find((port) => port.name === "lag").discardWrong, name);
        assert.deepEqual(
          sim.timeline.filter(({ text }) => /algorithms.* differ/.test(text)),
          [],
        );
        const heard = sim
          .machine("p")
          .system.snapshot()
          .lags[0].members.map(({ port }) => port.heard);
        assert.deepEqual(
          heard.map(({ conversations }) => conversations.serviceDigest === ZERO),
          ["s1", "s2"].map((name) => !old.includes(name) && !old.includes("p")),
        );
      });
    }
  });
}
