import assert from "node:assert/strict";
import { Simulation } from "../../../control/tools/sim/simulation.js";

/** Systems a and b have one link each to the partner. b has a second member, and the stranger the lowest ID. */
function portal(protocol: "drcp" | "mslacp", master: string): Simulation {
  const sim = new Simulation();
  sim.addSystem("stranger", { lags: { up: { members: ["b"] } } });
  sim.addSystem("partner", { lags: { up: { members: ["a", "b"] } } });
  for (const [index, name] of ["a", "b"].entries()) {
    const own = protocol === "drcp" ? { number: index + 1 } : { priority: name === master ? 200 : 100 };
    sim.addSystem(name, {
      portal: { protocol, "peer-links": ["peer"], mac: "02:00:00:00:00:aa", ...own },
      lags: { up: { id: 1, members: name === "a" ? ["good"] : ["stray", "good"] } },
    });
  }
  sim.connect("a:peer", "b:peer", { mtu: 1600 });
  sim.connect("a:good", "partner:a");
  sim.run(15_000);
  return sim;
}

function working(sim: Simulation, name: string): string {
  const members = Object.entries(sim.machine(name).system.showLags(sim.now).up.members);
  return members.flatMap(([member, { distributing }]) => (distributing ? [member] : [])).join(" ");
}

for (const [protocol, master] of [
  ["mslacp", "a"],
  ["mslacp", "b"],
  ["drcp", ""],
] as const) {
  describe(`a system with a miscabled member under ${protocol}${master && ` with master ${master}`}`, () => {
    function miscabled(): Simulation {
      const sim = portal(protocol, master);
      sim.connect("b:stray", "stranger:b");
      sim.run(5000);
      sim.connect("b:good", "partner:b");
      sim.run(5000);
      return sim;
    }

    it("uses its good member, and keeps it through a restart", () => {
      const sim = miscabled();
      assert.deepEqual([working(sim, "partner"), working(sim, "stranger")], ["a b", ""]);
      const { stray } = sim.machine("b").system.showLags(sim.now).up.members;
      assert.equal(stray["reason-code"], "other-partner");
      sim.machine("b").restartDaemon(100);
      assert.ok(!sim.runUntil(() => working(sim, "partner") !== "a b", 10_000));
    });

    it("keeps its good member when the other system's link fails", () => {
      const sim = miscabled();
      sim.cable("a:good").cut();
      assert.ok(!sim.runUntil(() => working(sim, "b") !== "good", 10_000));
    });

    it("turns to the other partner once the portal's offers no link", () => {
      const sim = miscabled();
      sim.machine("partner").reconfigure({ lags: { up: { members: ["a", "b"], "min-links": 2 } } });
      sim.cable("a:good").cut();
      sim.run(10_000);
      assert.equal(working(sim, "b"), "stray");
    });
  });
}
