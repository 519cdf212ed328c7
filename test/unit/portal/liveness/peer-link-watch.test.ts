import assert from "node:assert/strict";
import { PeerLinkWatch } from "../../../../control/portal/liveness/peer-link-watch.js";
import type { PortalDecisions } from "../../../../control/portal/protocol.js";

const system = "02:00:00:00:01:02";

function decisions(working: boolean): PortalDecisions {
  const [peers, probes] = working ? [[{ system, via: "peer0" }], [{ system, link: "peer0" }]] : [[], []];
  return { lags: new Map(), foreignLags: new Map(), channelPeers: [], peers, probes };
}

/** The link works for `up` milliseconds and fails for `down`, again and again. Returns how long each rest is. */
function rests(times: number, up: number, down: number): number[] {
  const watch = new PeerLinkWatch();
  let now = 0;
  return Array.from({ length: times }, () => {
    watch.advance(now);
    watch.review(["peer0"], decisions(true), now);
    watch.review(["peer0"], decisions(false), (now += up));
    const rest = watch.isResting("peer0") ? watch.deadline() - now : 0;
    now += Math.max(rest, down);
    return rest;
  });
}

describe("the watch on peer links", () => {
  it("rests a link from its third loss on, for twice as long each time, up to 8 s", () => {
    assert.deepEqual(rests(8, 50, 50), [0, 0, 500, 1000, 2000, 4000, 8000, 8000]);
  });

  it("holds neither rare losses nor long outages against a link", () => {
    assert.deepEqual(rests(4, 5000, 50), [0, 0, 0, 0]);
    assert.deepEqual(rests(4, 50, 20_000), [0, 0, 0, 0]);
  });

  it("shuns the systems on a resting link, says so, and leaves other decisions as they are", () => {
    const watch = new PeerLinkWatch();
    const review = (given: PortalDecisions, now: number): PortalDecisions =>
      watch.review(["peer0", "peer1"], given, now);
    for (let now = 0; now < 5; now++) {
      const given = decisions(now % 2 === 0);
      assert.equal(review(given, now), given);
    }
    const lost = decisions(false);
    assert.deepEqual(review(lost, 5).probes, [{ system, link: "peer0", shunned: true }]);
    assert.equal(watch.isResting("peer1"), false);
    assert.match(watch.warnings().join(), /^peer link peer0 flaps/);
    assert.equal(watch.flush().length, 1);
    watch.advance(505);
    assert.deepEqual([review(lost, 505), watch.warnings(), watch.deadline()], [lost, [], Infinity]);
  });

  it("warns of a narrow path only while full frames need more", () => {
    const watch = new PeerLinkWatch();
    watch.setNeededMtu(1530);
    watch.setNarrowPaths([{ link: "trunk", interface: "eth1", system, mtu: 1600 }]);
    assert.deepEqual(watch.warnings(), []);
    watch.setNeededMtu(9030);
    assert.match(watch.warnings().join(), /trunk \(eth1\) reaches \S+ only up to MTU 1600.* to 9030$/);
    assert.equal(watch.flush().length, 1);
  });
});
