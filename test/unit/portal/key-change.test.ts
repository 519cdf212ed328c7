import assert from "node:assert/strict";
import { Site, TRIOS } from "./site.js";

for (const shape of TRIOS) {
  describe(`changing the key under ${shape.protocol}`, () => {
    it("slowly and one system at a time disturbs nothing", () => {
      const site = Site.formed(shape);
      const started = site.sim.now;
      for (const keys of [
        { "extra-key": "new" },
        { key: "new", "extra-key": "site-key" },
        { "extra-key": undefined },
      ]) {
        for (const number of site.numbers) {
          site.reload(number, ({ portal }) => Object.assign(portal, keys));
          site.sim.run(8000);
          site.assertCarries(10, 0, ["B", "h3"]);
          assert.equal(site.view(number).channel.counters["wrong-key"], 0);
        }
      }
      const news = site.sim.timeline.filter(({ time, level }) => time >= started && level !== "action");
      assert.deepEqual(news, []);
    });
  });
}
