/** Discovery inside whole systems, where LACP tells it about the members. */
import assert from "node:assert/strict";
import type { LldpView } from "../../../../control/protocols/lldp/view.js";
import { Simulation } from "../../../../control/tools/sim/simulation.js";

/** A server with one member to each of two switches. */
function serverView(joined: boolean): LldpView {
  const sim = new Simulation({ seed: 1 });
  const server = sim.addSystem("server", { lags: { up: { members: ["eth1", "eth2"] } } });
  for (const number of [1, 2]) {
    const portal = { protocol: "drcp", "peer-links": ["peer0"], mac: "02:00:00:00:00:aa", number };
    const lags = { server: { members: ["eth0"], ...(joined && { id: 1 }) } };
    sim.addSystem(`leaf${number}`, { lags, ...(joined && { portal }) });
    sim.connect(`server:eth${number}`, `leaf${number}:eth0`);
  }
  if (joined) sim.connect("leaf1:peer0", "leaf2:peer0");
  sim.run(20_000);
  return server.system.showLldp(sim.now);
}

describe("LLDP in a whole system", () => {
  it("sees the two systems of a portal as aggregated neighbours, with no warning", () => {
    const { ports, warnings } = serverView(true);
    const neighbors = Object.values(ports).flatMap((port) => port.neighbors);
    assert.deepEqual(
      neighbors.map((neighbor) => [neighbor["system-name"], neighbor["link-aggregation"]?.aggregated]),
      [
        ["leaf1", true],
        ["leaf2", true],
      ],
    );
    assert.deepEqual(warnings, []);
  });

  it("warns of a LAG that is cabled to two unrelated switches", () => {
    assert.match(serverView(false).warnings[0]?.message ?? "", /eth1 to leaf1 .*eth2 to leaf2/);
  });
});
