import assert from "node:assert/strict";
import type { RemoteLag } from "../../../../control/portal/protocol.js";
import { spreadOverSystems } from "../../../../control/system/lags/link-tables.js";

/** 0xffd9 apart, which is the modulus that makes a number of a MAC. */
const COLLIDING = ["02:00:00:00:00:01", "02:00:00:00:ff:da", "02:00:00:01:ff:b3"];
const SYSTEMS = [...COLLIDING, "02:00:00:00:00:02"].sort();

function owners(idle?: string): string[] {
  const remotes = SYSTEMS.map((system): RemoteLag => {
    const activeLinks = system === idle ? [] : [1];
    return {
      system,
      number: null,
      advert: { activeLinks, readyLinks: 1, hearsPartner: true, fallback: "none" },
    };
  });
  const { choices, picks } = spreadOverSystems(remotes);
  return Array.from(picks, (pick) => {
    const egress = choices[pick];
    return "system" in egress ? egress.system : assert.fail("a local link");
  });
}

describe("the spread over other systems whose MACs give one number", () => {
  it("gives each its share", () => {
    const all = owners();
    for (const system of SYSTEMS) {
      const share = (all.filter((owner) => owner === system).length * SYSTEMS.length) / all.length;
      assert.ok(Math.abs(share - 1) < 0.1, `${system} has ${share} of its share`);
    }
  });

  it("moves only the conversations of one that loses its links", () => {
    const before = owners();
    for (const idle of SYSTEMS) {
      assert.ok(owners(idle).every((owner, id) => (owner === before[id]) === (before[id] !== idle)));
    }
  });
});
