import assert from "node:assert/strict";
import { decodeEthernet, EtherType } from "../../../../control/base/wire/ethernet.js";
import { decodeSlowPdu } from "../../../../control/protocols/lacp/slow-protocols.js";
import { PAIRS, Site } from "../../portal/site.js";

const FLOWS = 8;
const SPACING = 1;
/** Milliseconds that a frame spends on the slow link: several frames of a flow are on it at once. */
const SLOW = 6;

function isMarker(frame) {
  const { etherType, payload } = decodeEthernet(frame).value;
  return etherType === EtherType.slow && decodeSlowPdu(payload).value.kind === "marker";
}

/** System 1 is the gateway of everything, and its link to partner a is the slow one unless `slow` says otherwise. */
function siteWith(shape, marker, slow = "s1:a0") {
  const adjust = (_, { lags }) => {
    lags.a.lacp.marker = marker;
    if (shape.protocol === "drcp") lags.a["gateway-map"] = [{ conversations: "all", systems: [1, 2] }];
  };
  const site = Site.formed({ ...shape, adjust });
  site.sim.cable(slow).impair({ delay: SLOW });
  site.sim.trace("A", "broadcast");
  site.sim.run(100);
  return site;
}

/** Sends steady flows from h1 to A across a change. Returns how many frames were overtaken, and the longest loss in ms. */
function stream({ sim }, change, duration = 400) {
  const flows = Array.from({ length: FLOWS }, () => []);
  let overtaken = 0;
  for (let time = 0; time < duration + 2 * SLOW; time += SPACING) {
    if (time === 20) change();
    if (time < duration) flows.forEach((sent, flow) => sent.push({ packet: sim.send("h1", "A", { flow }) }));
    sim.run(SPACING);
    for (const sent of flows) {
      for (const [place, frame] of sent.entries()) {
        if (frame.arrived || !frame.packet.deliveries.has("A")) continue;
        if (sent.slice(place).some(({ arrived }) => arrived)) overtaken++;
        frame.arrived = true;
      }
    }
  }
  const lost = Math.max(...flows.map((sent) => sent.filter(({ arrived }) => !arrived).length)) * SPACING;
  return { overtaken, lost };
}

function trackSpare(site, number, on) {
  site.reload(number, ({ lags }) => (lags.a.track = on ? ["spare"] : []));
}

for (const shape of PAIRS) {
  describe(`${shape.protocol}: the Marker generator`, () => {
    /** The tracked port has no cable, so the member leaves by plan. */
    const withdraw = (site) => () => trackSpare(site, 1, true);

    it("is off by default: a planned move loses nothing, and can reorder a flow", () => {
      const site = siteWith(shape, false);
      const { overtaken, lost } = stream(site, withdraw(site));
      assert.ok(overtaken > 0);
      assert.equal(lost, 0);
      assert.equal(site.member(1).counters["marker-pdu-tx"], 0);
    });

    it("keeps order when a link is withdrawn, at the cost of a round trip", () => {
      const site = siteWith(shape, true);
      const { overtaken, lost } = stream(site, withdraw(site));
      assert.equal(overtaken, 0);
      assert.ok(lost >= 2 * SLOW && lost <= 2 * SLOW + 2, `${lost} ms were lost`);
      const { counters } = site.member(1);
      assert.deepEqual([counters["marker-pdu-tx"] > 0, site.open()], [true, [2]]);
      assert.equal(counters["marker-response-pdu-rx"], counters["marker-pdu-tx"]);
    });

    it("keeps order when flows come back from another system's link", () => {
      const [plain, marked] = [false, true].map((marker) => {
        const site = siteWith(shape, marker, "s2:a0");
        trackSpare(site, 1, true);
        site.sim.run(5000);
        const result = stream(site, () => trackSpare(site, 1, false), 1200);
        assert.deepEqual(site.open(), [1, 2]);
        return result;
      });
      assert.deepEqual([plain.overtaken > 0, marked.overtaken], [true, 0]);
      assert.ok(marked.lost <= 2 * SLOW + 2, `${marked.lost} ms were lost`);
    });

    it("goes on after 50 ms if the partner does not answer", () => {
      const site = siteWith(shape, true);
      site.sim.cable("s1:a0").discards = isMarker;
      const { overtaken, lost } = stream(site, withdraw(site));
      assert.equal(overtaken, 0);
      assert.ok(Math.abs(lost - 50) <= 1, `${lost} ms were lost`);
    });

    it("does not delay a failover", () => {
      const [plain, marked] = [false, true].map((marker) => {
        const site = siteWith(shape, marker);
        return stream(site, () => site.sim.cable("s1:a0").cut(), 100).lost;
      });
      assert.equal(marked, plain);
    });
  });
}
