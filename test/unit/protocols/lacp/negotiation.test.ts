import assert from "node:assert/strict";
import { farewellAfter } from "../../../../control/protocols/lacp/farewell.js";
import { encodeMarker } from "../../../../control/protocols/lacp/marker.js";
import { encodeLacpdu, has, type PortInfo, State } from "../../../../control/protocols/lacp/pdu.js";
import { slowFrame } from "../../../../control/protocols/lacp/slow-protocols.js";
import { backToBack, bond, type Box, Rig } from "../../system/rig.js";

const FAR_MAC = "02:00:00:00:0f:0f";
const WORKING = 0x3f;

function hear(box: Box, name: string, payload: Buffer): void {
  box.step({ kind: "frame", interface: name, frame: slowFrame(FAR_MAC, payload) });
}

/** A scripted partner's LACPDU. It echoes our last one, changed by `echo`; `own` changes its identity. */
function say(
  box: Box,
  name: string,
  state: number,
  echo: Partial<PortInfo> = {},
  own: Partial<PortInfo> = {},
): void {
  const system = { priority: 1, mac: FAR_MAC };
  const actor = { system, key: 7, portPriority: 1, portNumber: Number(name.slice(1)) + 1, state, ...own };
  const partner = { ...box.lacpdus(name).at(-1)!.pdu.actor, ...echo };
  hear(box, name, encodeLacpdu({ version: 1, actor, partner, collectorMaxDelay: 0, conversations: null }));
}

function alone(settings: object = {}): { rig: Rig; box: Box } {
  const rig = new Rig();
  const box = rig.add(bond(["e0", "e1"], settings));
  for (const name of ["e0", "e1"]) box.setLink(name, { up: true });
  return { rig, box };
}

describe("LACP negotiation", () => {
  for (const [left, right, code] of [
    ["active", "active", "ok"],
    ["active", "passive", "ok"],
    ["passive", "passive", "no-partner"],
    ["off", "off", "ok"],
    ["active", "off", "no-partner"],
  ]) {
    it(`gives ${code} for ${left} against ${right}`, () => {
      const { rig, a, names } = backToBack({ lacp: { mode: left } }, { lacp: { mode: right } });
      rig.run(5000);
      assert.deepEqual(a.codes(...names), [code, code]);
      assert.equal(a.lag().links.choices.length, code === "ok" ? 2 : 0);
      assert.equal(a.lacpdus("e0").length > 0, left === "active");
    });
  }

  it("sends at the rate that the partner asks for", () => {
    const { rig, a, b } = backToBack({ lacp: { rate: "fast" } }, { lacp: { rate: "slow" } });
    rig.run(5000);
    const since = rig.now;
    rig.run(90_000);
    const gaps = (box: Box): number[] => {
      const times = box.lacpdus("e0", since).map(({ at }) => at);
      return [...new Set(times.slice(1).map((at, index) => at - times[index]))];
    };
    assert.deepEqual([gaps(a), gaps(b)], [[30_000], [1000]]);
  });

  for (const [rate, timeout] of [
    ["fast", 3000],
    ["slow", 90_000],
  ] as const) {
    it(`expires a silent partner after ${timeout} ms at the ${rate} rate, and forgets it 3 s later`, () => {
      const { rig, box } = alone({ lacp: { rate } });
      for (const name of ["e0", "e1"]) say(box, name, WORKING);
      rig.run(timeout - 1);
      assert.deepEqual(box.codes("e0"), ["ok"]);
      rig.run(1);
      assert.deepEqual(box.codes("e0"), ["partner-expired"]);
      assert.equal(box.collectsOn("e0") || box.sendsOn("e0"), false);
      assert.ok(has(box.lacpdus("e0").at(-1)!.pdu.actor, "expired"));
      rig.run(3000);
      assert.deepEqual([box.member("e0")["partner-id"], ...box.codes("e0")], [null, "no-partner"]);
      assert.equal(box.member("e0").counters["lacp-timeout-transitions"], 1);
    });
  }

  it("takes a link out of a slow partner's LAG with the farewell that follows from its last LACPDU", () => {
    const { rig, a, b } = backToBack({}, { lacp: { rate: "slow" } });
    rig.run(5000);
    const farewell = farewellAfter(slowFrame(FAR_MAC, encodeLacpdu(a.lacpdus("e0").at(-1)!.pdu)))!;
    b.step({ kind: "frame", interface: "e0", frame: farewell });
    assert.deepEqual(b.codes("e0", "e1"), ["partner-out-of-sync", "ok"]);
    assert.equal(b.sendsOn("e0"), false);
    assert.equal(farewellAfter(slowFrame(FAR_MAC, Buffer.alloc(110, 3))), null);
  });

  it("waits 2 s for a link that is up and has not been heard", () => {
    const { rig, box } = alone();
    say(box, "e0", WORKING);
    rig.run(1999);
    assert.deepEqual(box.codes("e0"), ["aggregate-wait"]);
    rig.run(1);
    assert.deepEqual(box.codes("e0"), ["ok"]);
  });

  it("restores a link within milliseconds, with no frame sent in vain", () => {
    const { rig, a, b, cables } = backToBack();
    rig.run(5000);
    cables[0].set(false);
    assert.deepEqual(a.lag().links.choices, [{ member: "e1" }]);
    rig.run(2000);
    rig.check = () => rig.assertNothingLost();
    cables[0].set(true);
    rig.run(10);
    assert.deepEqual([...a.codes("e0"), ...b.codes("e0")], ["ok", "ok"]);
  });

  for (const [history, first, open] of [
    ["never comes into sync", 0x07, 3000],
    ["has gone out of sync", WORKING, 2500],
  ] as const) {
    it(`stops collecting after ${open} ms from a partner that ${history}, until it is in sync`, () => {
      const { rig, box } = alone({ lacp: { rate: "slow" } });
      for (const name of ["e0", "e1"]) say(box, name, first);
      say(box, "e0", 0x07);
      rig.run(open - 1);
      assert.equal(box.collectsOn("e0"), true);
      rig.run(1);
      assert.equal(box.collectsOn("e0"), false);
      box.restart();
      say(box, "e0", 0x07);
      rig.run(10_000);
      assert.deepEqual([box.collectsOn("e0"), ...box.codes("e0")], [false, "partner-out-of-sync"]);
      say(box, "e0", 0x0f);
      assert.equal(box.collectsOn("e0"), true);
    });
  }

  it("collects from the moment that it says it is in sync, for a partner with coupled control", () => {
    const { box } = alone();
    for (const name of ["e0", "e1"]) say(box, name, 0x07);
    assert.equal(box.lacpdus("e0").at(-1)?.pdu.actor.state, 0x0f);
    assert.deepEqual([box.collectsOn("e0"), box.sendsOn("e0")], [true, false]);
  });

  it("does not believe that a partner collects until it has seen us in sync", () => {
    const { box } = alone();
    say(box, "e1", 0x07);
    say(box, "e0", WORKING);
    say(box, "e1", WORKING, { state: 0x07 });
    assert.deepEqual(box.codes("e0", "e1"), ["ok", "partner-not-collecting"]);
    say(box, "e1", WORKING);
    assert.deepEqual(box.codes("e1"), ["ok"]);
  });

  it("takes nothing from a partner that forwards without hearing us", () => {
    const { box } = alone();
    for (const name of ["e0", "e1"]) say(box, name, WORKING | State.defaulted, { key: 0 });
    assert.deepEqual([...box.codes("e0"), box.collectsOn("e0")], ["partner-mismatch", false]);
  });

  it("echoes a partner's new identity at once", () => {
    const { rig, box } = alone({ lacp: { rate: "slow" } });
    const slow = WORKING & ~State["lacp-timeout"];
    for (const name of ["e0", "e1", "e0", "e1"]) say(box, name, slow);
    rig.run(5000);
    say(box, "e0", slow, {}, { portPriority: 9 });
    assert.equal(box.lacpdus("e0").at(-1)?.pdu.partner.portPriority, 9);
  });

  it("sends at most three LACPDUs a second, and delays the rest", () => {
    const { rig, box } = alone();
    say(box, "e1", 0x05);
    for (let count = 0; count < 50; count++) {
      say(box, "e0", 0x05, { key: count });
      rig.run(10);
    }
    assert.equal(box.lacpdus("e0").length, 3);
    rig.run(500);
    assert.equal(box.lacpdus("e0").at(-1)?.at, 2000);
  });

  it("reports churn after a minute out of sync", () => {
    const { rig, box } = alone({ lacp: { rate: "slow" } });
    for (const name of ["e0", "e1"]) say(box, name, 0x07);
    rig.run(59_999);
    assert.equal(box.member("e0")["partner-churn"], false);
    rig.run(1);
    assert.deepEqual([box.member("e0")["partner-churn"], box.member("e0")["actor-churn"]], [true, false]);
    assert.match(box.notices.at(-1)!.message, /partner churn/);
    say(box, "e0", WORKING);
    assert.equal(box.member("e0")["partner-churn"], false);
  });

  it("answers a Marker, and never a Marker Response", () => {
    const { box } = alone();
    const marker = { response: false, requesterPort: 9, requesterSystem: FAR_MAC, transaction: 0xfeedbeef };
    const response = encodeMarker({ ...marker, response: true });
    box.sent.length = 0;
    hear(box, "e1", encodeMarker(marker));
    hear(box, "e1", response);
    assert.deepEqual(box.sent, [{ at: 1000, interface: "e1", frame: slowFrame(box.mac, response) }]);
    const { counters } = box.member("e1");
    assert.deepEqual([counters["marker-pdu-rx"], counters["marker-response-pdu-rx"]], [1, 1]);
  });

  it("counts every bad frame and logs one in ten seconds", () => {
    const { rig, box } = alone();
    for (let count = 0; count < 150; count++) {
      hear(box, "e0", Buffer.from([1, 1]));
      hear(box, "e0", Buffer.from([3]));
      rig.run(100);
    }
    const { counters } = box.member("e0");
    assert.deepEqual([counters["lacp-rx-errors"], counters["lacp-unknown-errors"]], [150, 150]);
    assert.deepEqual(
      box.notices.map(({ message }) => message).filter((message) => message.startsWith("ignored")),
      [
        "ignored a frame: truncated LACPDU",
        "ignored a frame: truncated LACPDU (99 earlier notices were left out)",
      ],
    );
  });

  describe("selection", () => {
    it("keeps both ends of a looped link out", () => {
      const rig = new Rig();
      const box = rig.add({ lags: { bond: { members: ["e0", "e1", "e2"] }, other: { members: ["e3"] } } });
      rig.connect([box, "e0"], [box, "e1"]);
      rig.connect([box, "e2"], [box, "e3"]);
      rig.run(5000);
      assert.deepEqual(box.codes("e0", "e1", "e2", "e3"), Array(4).fill("looped"));
    });

    it("stays with a working partner when a better one appears, and moves when it fails", () => {
      const rig = new Rig();
      const better = rig.add(bond(["e0", "e1"]));
      const box = rig.add(bond(["e0", "e1", "e2"]));
      const first = rig.connect([box, "e2"], [rig.add(bond(["e0"])), "e0"]);
      rig.run(3000);
      for (const name of ["e0", "e1"]) rig.connect([box, name], [better, name]);
      rig.run(5000);
      assert.deepEqual(box.codes("e0", "e1", "e2"), ["other-partner", "other-partner", "ok"]);
      assert.match(box.member("e0").reason!, /:01 key \d+ differs from the LAG's partner .*:03/);
      first.set(false);
      rig.run(10);
      assert.deepEqual(box.codes("e0", "e1", "e2"), ["ok", "ok", "link-down"]);
    });

    it("leaves a partner that never hears us for one that does", () => {
      const { rig, box } = alone({ lacp: { rate: "slow" } });
      say(box, "e0", WORKING | State.defaulted, { key: 0 });
      rig.run(2000);
      say(box, "e1", WORKING, {}, { key: 8 });
      assert.deepEqual(box.codes("e0", "e1"), ["partner-mismatch", "other-partner"]);
      rig.run(3000);
      assert.deepEqual(box.codes("e0", "e1"), ["other-partner", "ok"]);
    });

    it("uses only one of the links that the partner calls individual", () => {
      const { box } = alone();
      for (const name of ["e0", "e1"]) say(box, name, WORKING & ~State.aggregation);
      assert.deepEqual(box.codes("e0", "e1"), ["ok", "individual"]);
    });

    it("gives up a speed that the partner refuses for a higher one that it offers", () => {
      const { rig, box } = alone({ lacp: { rate: "slow" } });
      box.setLink("e0", { speed: 1000 });
      say(box, "e0", 0x07);
      rig.run(2000);
      say(box, "e1", 0x0f);
      assert.deepEqual(box.codes("e0", "e1"), ["partner-out-of-sync", "speed-mismatch"]);
      rig.run(3000);
      say(box, "e1", WORKING);
      assert.deepEqual(box.codes("e0", "e1"), ["speed-mismatch", "ok"]);
    });

    it("moves to a slower link as soon as the partner expires on the faster", () => {
      const { rig, a, b, cables } = backToBack();
      for (const box of [a, b]) box.setLink("e0", { speed: 1000 });
      rig.run(5000);
      assert.deepEqual(a.codes("e0", "e1"), ["speed-mismatch", "ok"]);
      cables[1].mute = true;
      rig.run(3100);
      assert.deepEqual(a.codes("e0", "e1"), ["ok", "partner-expired"]);
    });

    it("leaves out absent, half-duplex and mismatched links, but not those of unknown speed", () => {
      const rig = new Rig();
      const names = ["e0", "e1", "e2", "e3", "e4"];
      const [a, b] = [rig.add(bond(names)), rig.add(bond(names))];
      const statuses = [{ speed: 1000 }, {}, { speed: null, fullDuplex: false }, { fullDuplex: false }];
      statuses.forEach((status, index) => rig.connect([a, names[index]], [b, names[index]], status));
      rig.run(3000);
      assert.deepEqual(a.codes(...names), ["speed-mismatch", "ok", "ok", "half-duplex", "absent"]);
      rig.connect([a, "e4"], [b, "e4"], { speed: 100_000 });
      rig.run(3000);
      assert.deepEqual(a.codes("e1", "e4"), ["ok", "speed-mismatch"]);
    });
  });

  describe("version 2", () => {
    const byVlan = { "port-algorithm": "c-vid", "discard-wrong-conversation": "auto" };
    const crossed = { links: { e0: { number: 2 }, e1: { number: 1 } } };
    const linkOfEach = (box: Box): unknown[] => {
      const { picks, choices } = box.lag().links;
      return Array.from(picks, (pick) => choices[pick]);
    };

    it("is not spoken with the Unspecified algorithm, under which each system hashes in its own way", () => {
      const { rig, a, b } = backToBack({ "discard-wrong-conversation": "off" });
      rig.run(3000);
      assert.ok(a.lacpdus("e0").every(({ pdu }) => pdu.version === 1));
      assert.notDeepEqual(a.lag().classifier, b.lag().classifier);
      assert.notDeepEqual(a.lag().classifier, { algorithm: "flow-hash", seed: 0 });
    });

    it("takes the link numbers of the lower system when the ends agree", () => {
      const { rig, a, b } = backToBack({ ...byVlan, ...crossed }, byVlan);
      rig.run(3000);
      assert.deepEqual([b.member("e0")["admin-link-number"], b.member("e0")["link-number"]], [1, 2]);
      assert.deepEqual(linkOfEach(a), linkOfEach(b));
      assert.deepEqual([a.lag().discardWrong, b.lag().discardWrong], [true, true]);
    });

    for (const [what, far] of [
      ["another algorithm", { "port-algorithm": "s-vid" }],
      ["another link map", { "port-algorithm": "c-vid", "link-map": "two-plus-n" }],
      ["version 1", {}],
    ] as const) {
      it(`aggregates, keeps its own numbers and discards nothing if the partner has ${what}`, () => {
        const { rig, b } = backToBack({ ...far, ...crossed }, byVlan);
        rig.run(3000);
        assert.deepEqual(
          [...b.codes("e0"), b.member("e0")["link-number"], b.lag().discardWrong],
          ["ok", 1, false],
        );
      });
    }

    it("discards with `on` whatever the partner says, and never with `off`", () => {
      const forced = backToBack({ ...byVlan, "discard-wrong-conversation": "on" });
      const never = backToBack({ ...byVlan, "discard-wrong-conversation": "off" }, byVlan);
      for (const { rig } of [forced, never]) rig.run(3000);
      assert.deepEqual([forced.a.lag().discardWrong, never.a.lag().discardWrong], [true, false]);
    });
  });
});
