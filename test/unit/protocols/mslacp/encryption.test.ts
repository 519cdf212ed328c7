import assert from "node:assert/strict";
import { macBytes } from "../../../../control/kernel/linux/bytes.js";
import { describeMslacp } from "../../../../control/protocols/mslacp/describe.js";
import { openPayload } from "../../../../control/protocols/mslacp/frame.js";
import { MSLACP_GROUP } from "../../../../control/protocols/mslacp/packets.js";
import { payloadOf, Rack } from "./rack.js";

const STATION = "02:aa:bb:cc:dd:ee";

/** The frame in which s1 announces a new station. */
function announcement(rack) {
  const frames = rack.capture(() => {
    rack.machine(1).handle({ kind: "sightings", entries: [{ mac: STATION, vlan: 1, port: "edge" }] });
    rack.sim.run(10);
  });
  return frames.find(({ payload }) => payload.type === "fdb-synchronisation").frame;
}

describe("MSLACP's encryption", () => {
  it("hides an address that hmac shows, and still delivers it", () => {
    for (const authentication of ["hmac", "aead"]) {
      const rack = Rack.formed({ systems: 2, portal: { authentication } });
      const frame = announcement(rack);
      assert.equal(frame.includes(macBytes(STATION)), authentication === "hmac");
      assert.equal("encrypted-octets" in describeMslacp(frame.subarray(14)).value, authentication === "aead");
      assert.ok(
        rack
          .machine(2)
          .system.showFdb()
          .some(({ mac }) => mac === STATION),
      );
    }
  });

  it("refuses a frame with any bit changed, another destination, another key, or that it has had before", () => {
    const credentials = { authentication: "aead", key: "rack-key" };
    const rack = Rack.formed({ systems: 2, portal: credentials });
    const frame = announcement(rack);
    const opens = (bytes, destination = MSLACP_GROUP, key = credentials.key) => {
      const payload = payloadOf(bytes);
      return (
        payload !== null &&
        openPayload(bytes.subarray(14), payload, destination, { ...credentials, key }) !== null
      );
    };
    assert.deepEqual(
      [opens(frame), opens(frame, STATION), opens(frame, MSLACP_GROUP, "other")],
      [true, false, false],
    );
    for (let bit = 8 * 14; bit < 8 * frame.length; bit++) {
      const damaged = Buffer.from(frame);
      damaged[bit >> 3] ^= 1 << (bit & 7);
      assert.equal(opens(damaged), false, `bit ${bit}`);
    }
    const { replayed } = rack.view(2).counters;
    rack.machine(2).receive("peer0", frame);
    assert.equal(rack.view(2).counters.replayed, replayed + 1);
  });

  it("is turned on one system at a time, which disturbs nothing", () => {
    const rack = Rack.formed({ systems: 3 });
    for (const number of rack.numbers) {
      rack.reload(number, ({ portal }) => (portal.authentication = "aead"));
      rack.assertSteady(8000);
      assert.equal(rack.view(1).differences.length, number < 3 ? 1 : 0);
    }
    assert.deepEqual([rack.disturbed(), rack.roles()], [[], "master backup slave"]);
  });
});
