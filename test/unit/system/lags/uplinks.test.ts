import assert from "node:assert/strict";
import { Rig } from "../rig.js";

describe("a LAG whose tracked uplink returns", function () {
  this.timeout(120_000);
  /** Two systems of a portal, of which the first tracks up0, and their partner. */
  function portalWithUplink(protocol) {
    const rig = new Rig();
    const [a, b] = [1, 2].map((number) =>
      rig.add({
        portal: {
          protocol,
          "peer-links": ["p0"],
          mac: "02:00:00:00:00:aa",
          ...(protocol === "drcp" && { number }),
        },
        lags: { bond: { id: 1, members: ["e0"], "wait-to-restore": 4, track: number === 1 ? ["up0"] : [] } },
        ports: { up0: {} },
      }),
    );
    const partner = rig.add({ lags: { bond: { members: ["e0", "e1"] } } });
    rig.connect([a, "p0"], [b, "p0"]);
    rig.connect([a, "e0"], [partner, "e0"]);
    const other = rig.connect([b, "e0"], [partner, "e1"]);
    a.setLink("up0", { up: true });
    rig.run(12_000);
    const flap = () => {
      for (const up of [false, true]) {
        a.setLink("up0", { up });
        rig.run(1000);
      }
    };
    return { rig, a, other, flap, state: () => [...a.codes("e0"), a.system.isolated] };
  }

  for (const protocol of ["drcp", "mslacp"]) {
    it(`waits to restore, afresh after each flap, under ${protocol}`, () => {
      const { rig, flap, state } = portalWithUplink(protocol);
      assert.deepEqual(state(), ["ok", false]);
      for (let flaps = 0; flaps < 2; flaps++) {
        flap();
        rig.run(2500);
        assert.deepEqual(state(), ["wait-to-restore", true]);
      }
      rig.run(2000);
      assert.deepEqual(state(), ["ok", false]);
    });

    it(`stops waiting when the LAG has no other link, under ${protocol}`, () => {
      const { rig, other, flap, state } = portalWithUplink(protocol);
      flap();
      other.set(false);
      rig.run(2000);
      assert.deepEqual(state(), ["ok", false]);
    });
  }
});
