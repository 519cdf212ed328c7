import assert from "node:assert/strict";
import { Simulation } from "../../../../control/tools/sim/simulation.js";

const GRACE = 1000;

/** A pair with a server on a LAG, and a client on the first system. */
function pair(protocol: string, lacp: object): Simulation {
  const sim = new Simulation();
  sim.addSystem("server", { lags: { up: { members: ["s1", "s2"], lacp } }, ports: { net: {} } });
  for (const number of [1, 2]) {
    const keepalive = { address: `198.51.100.${number}`, peers: [`198.51.100.${3 - number}`] };
    const own = protocol === "drcp" ? { number } : { priority: 100 - number };
    sim.addSystem(`s${number}`, {
      system: { grace: GRACE / 1000 },
      portal: {
        protocol,
        mac: "02:00:00:00:00:aa",
        "peer-links": ["peer"],
        keepalive,
        "startup-wait": 1,
        ...own,
      },
      lags: { server: { id: 1, members: ["eth0"], lacp } },
      ports: { net: {} },
    });
    sim.connect(`s${number}:eth0`, `server:s${number}`);
  }
  sim.connect("s1:peer", "s2:peer");
  sim.addHost("from", "server:net");
  sim.addHost("to", "s1:net");
  assert.ok(sim.runUntil(() => linksInUse(sim) === "s1 s2" && allArrive(sim), 10_000, 100));
  return sim;
}

function linksInUse(sim: Simulation): string {
  const members = Object.entries(sim.machine("server").system.showLags(sim.now).up.members);
  return members.flatMap(([name, { distributing }]) => (distributing ? [name] : [])).join(" ");
}

function allArrive(sim: Simulation): boolean {
  const packets = Array.from({ length: 16 }, (_, flow) => sim.send("from", "to", { flow }));
  sim.run(1);
  return packets.every(({ deliveries }) => deliveries.has("to"));
}

for (const protocol of ["drcp", "mslacp"]) {
  describe(`links that do not forward, under ${protocol}`, () => {
    for (const lacp of [{ rate: "slow" }, { mode: "off" }]) {
      it(`leave the partner's LAG while a daemon hangs, with ${JSON.stringify(lacp)}`, () => {
        const sim = pair(protocol, lacp);
        sim.machine("s2").hang(3 * GRACE);
        sim.run(GRACE + 1000);
        assert.equal(linksInUse(sim), "s1");
        assert.ok(allArrive(sim));
        assert.ok(sim.runUntil(() => linksInUse(sim) === "s1 s2" && allArrive(sim), 10_000, 100));
      });
    }

    it("lose their carrier in a split brain if they are static, and get it back", () => {
      const sim = pair(protocol, { mode: "off" });
      sim.run(3000);
      sim.cable("s1:peer").cut();
      assert.ok(sim.runUntil(() => !sim.cable("s2:eth0").up && allArrive(sim), 500));
      sim.cable("s1:peer").mend();
      assert.ok(sim.runUntil(() => linksInUse(sim) === "s1 s2" && allArrive(sim), 5000, 100));
    });
  });
}
