import assert from "node:assert/strict";
import { PAIRS, Site } from "../site.js";

for (const shape of PAIRS) {
  it(`${shape.protocol}: a system that dies just after a slow restart is dead, and has not ignored the keepalive`, () => {
    const site = Site.formed({ ...shape, adjust: (_, { portal }) => (portal["ask-partners"] = false) });
    site.machine(1).restartDaemon(2500);
    site.sim.run(2490);
    // The new daemon speaks on the peer link before it has opened its keepalive socket.
    site.sim.keepalive.cut(site.machine(1));
    site.sim.run(60);
    site.machine(1).crash();
    site.sim.run(1500);
    assert.deepEqual(site.view(2).lost, [{ system: site.machine(1).mac, verdict: "dead" }]);
  });
}
