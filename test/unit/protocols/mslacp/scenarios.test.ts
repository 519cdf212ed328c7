import assert from "node:assert/strict";
import { Rack } from "./rack.js";

/** Milliseconds within which traffic must be back after a failure. */
const FAILOVER = 45;

describe("the scenarios of MSLACP's chapter 4", () => {
  it("1: a broken link of a redundant sync connection changes nothing", () => {
    const rack = new Rack({
      systems: 2,
      adjust: (_, config) => {
        config.lags.sync = { members: ["sync0", "sync1"] };
        config.portal["peer-links"] = ["sync"];
      },
    });
    for (const name of ["sync0", "sync1"]) rack.sim.connect(`s1:${name}`, `s2:${name}`, { mtu: 1600 });
    rack.sim.run(15_000);
    for (const name of ["sync0", "sync1"]) {
      rack.disturbed();
      rack.sim.cable(`s1:${name}`).cut();
      rack.sim.run(2);
      rack.assertSteady(5000);
      assert.equal(rack.roles(), "master backup");
      assert.deepEqual(rack.disturbed(), []);
      rack.sim.cable(`s1:${name}`).mend();
      rack.sim.run(5000);
    }
  });

  describe("2: when the sync network is lost", () => {
    it("a keepalive makes the smaller side withdraw, though it has the master", () => {
      const rack = Rack.formed({ systems: 3, far: [1] });
      rack.sim.cable("sync:trunk").cut();
      rack.sim.run(FAILOVER);
      rack.assertSteady(10_000, rack.without("h1"));
      assert.equal(rack.aggregated(), "s2 s3");
      assert.deepEqual(rack.disturbed(), ["p1:s1", "s1:eth1"]);
      assert.match(rack.members("s1").eth1.reason ?? "", /split brain/);
      assert.match(rack.view(2).error ?? "", /split brain/);
    });

    it("the master's side wins a tie, even once the other side has elected its own", () => {
      const rack = Rack.formed({ systems: 2, adjust: (number, { portal }) => (portal.priority = number) });
      rack.sim.cable("s1:peer0").cut();
      rack.sim.run(FAILOVER);
      rack.assertSteady(20_000, rack.without("h1"));
      rack.machine(1).restartDaemon(100);
      rack.assertSteady(5000, rack.without("h1"));
      assert.equal(rack.roles(), "master master");
      assert.equal(rack.aggregated(), "s2");
    });

    it("a system that starts meanwhile stays silent, and joins when it can", () => {
      const rack = Rack.formed({ systems: 2 });
      rack.machine(1).crash();
      rack.sim.cable("s1:peer0").cut();
      rack.sim.run(1000);
      rack.machine(1).boot();
      rack.sim.run(45);
      rack.disturbed();
      rack.assertSteady(20_000, rack.without("h1"));
      assert.ok(!rack.disturbed().includes("s1:eth1"));
      rack.sim.cable("s1:peer0").mend();
      rack.sim.run(5000);
      assert.equal(rack.roles(), "backup master");
      assert.equal(rack.aggregated(), "s1 s2");
    });

    it("without a keepalive, equal sides both keep the System ID", () => {
      const rack = Rack.formed({
        systems: 2,
        keepalive: false,
        lags: [
          [1, 2],
          [1, 2],
        ],
      });
      rack.sim.cable("s1:peer0").cut();
      rack.assertSteady(10_000, ["server1", "server2"]);
      assert.equal(rack.roles(), "master master");
      assert.deepEqual(rack.disturbed(), []);
    });

    for (const number of [1, 3]) {
      it(`without a keepalive, s${number} alone is a minority and leaves the aggregate`, () => {
        const rack = Rack.formed({ systems: 3, keepalive: false });
        rack.sim.cable(`s${number}:peer0`).cut();
        rack.sim.run(5000);
        assert.equal(rack.aggregated(), number === 1 ? "s2 s3" : "s1 s2");
        assert.match(rack.view(number).error ?? "", /own System ID/);
        rack.assertDelivery(rack.without(`h${number}`));
        rack.sim.cable(`s${number}:peer0`).mend();
        rack.sim.run(5000);
        assert.equal(rack.aggregated(), "s1 s2 s3");
      });
    }
  });

  describe("3: when the sync network returns to two masters", () => {
    it("the one that took over steps down, and no link notices", () => {
      const rack = Rack.formed({ systems: 4, keepalive: false, far: [2, 4] });
      rack.sim.cable("sync:trunk").cut();
      rack.sim.run(20_000);
      assert.equal(rack.roles(), "master master backup backup");
      rack.sim.cable("sync:trunk").mend();
      rack.sim.run(1100);
      rack.assertSteady(10_000);
      assert.equal(rack.roles(), "master slave backup slave");
      assert.deepEqual(rack.disturbed(), []);
    });

    it("the side that carries the traffic wins", () => {
      const rack = Rack.formed({ systems: 3, far: [1] });
      rack.sim.cable("sync:trunk").cut();
      rack.sim.run(10_000);
      assert.equal(rack.roles(), "master master backup");
      rack.sim.cable("sync:trunk").mend();
      rack.assertSteady(10_000, rack.without("h1"));
      assert.equal(rack.roles(), "slave master backup");
      assert.equal(rack.aggregated(), "s1 s2 s3");
      assert.deepEqual(rack.disturbed(), ["p1:s1", "s1:eth1"]);
    });

    it("masters that never met agree on the System ID that the partner uses", () => {
      const rack = new Rack({ systems: 2, keepalive: false });
      rack.sim.cable("s1:peer0").cut();
      rack.sim.cable("s1:eth1").cut();
      rack.sim.run(15_000);
      rack.sim.cable("s1:eth1").mend();
      rack.sim.run(5000);
      assert.equal(rack.aggregated(), "s2");
      rack.disturbed();
      rack.sim.cable("s1:peer0").mend();
      rack.sim.run(10_000);
      assert.equal(rack.roles(), "backup master");
      assert.equal(rack.aggregated(), "s1 s2");
      assert.deepEqual(rack.disturbed(), ["p1:s1", "s1:eth1"]);
    });
  });

  it("4: a broken partner link moves its traffic at once, and the best standby port takes its place", () => {
    const rack = Rack.formed({
      systems: 4,
      lag: { "max-links": 2 },
      adjust: (number, { lags }) => (lags.lag1.links = { eth1: { priority: [1, 2, 4, 3][number - 1] } }),
    });
    assert.equal(rack.aggregated(), "s1 s2");
    assert.match(rack.members("s3").eth1.reason ?? "", /standby/);
    rack.sim.cable("s2:eth1").cut();
    rack.sim.run(2);
    rack.assertSteady(FAILOVER);
    assert.equal(rack.aggregated(), "s1 s4");
  });

  it("5: an added system and its port join without disturbing the others, or displace a worse port", () => {
    for (const [limit, expected] of [
      [3, "s1 s2 s3"],
      [2, "s1 s3"],
    ] as const) {
      const rack = Rack.formed({
        systems: 3,
        lag: { "max-links": limit },
        adjust: (number, config) => number === 3 && (config.lags = {}),
      });
      rack.reload(
        3,
        ({ lags }) => (lags.lag1 = { id: 1, members: ["eth1"], links: { eth1: { priority: 1 } } }),
      );
      rack.sim.run(5000);
      assert.equal(rack.aggregated(), expected);
      assert.equal(rack.roles(), "master backup slave");
      assert.ok(!rack.disturbed().includes("s1:eth1"));
      rack.assertDelivery();
    }
  });

  const losses = [
    {
      lost: 1,
      role: "master",
      test: 6,
      atOnce: "- master slave slave",
      later: "- master backup slave",
      back: "slave master backup slave",
    },
    {
      lost: 2,
      role: "backup",
      test: 8,
      atOnce: "master - slave slave",
      later: "master - backup slave",
      back: "master slave backup slave",
    },
    { lost: 3, role: "slave", test: 10, atOnce: "master backup - slave", later: "master backup - slave" },
  ];
  for (const { lost, role, test, atOnce, later, back } of losses) {
    it(`${test}: the loss of the ${role} costs milliseconds and no renegotiation`, () => {
      for (const keepalive of [true, false]) {
        const rack = Rack.formed({
          systems: 4,
          keepalive,
          lags: [
            [1, 2, 3, 4],
            [lost, 4],
          ],
        });
        rack.machine(lost).crash();
        rack.sim.run(FAILOVER);
        assert.equal(rack.roles(), atOnce);
        rack.assertSteady(10_000, rack.without(`h${lost}`));
        assert.equal(rack.roles(), later);
        assert.deepEqual(rack.disturbed(), []);
      }
    });

    if (back === undefined) continue;
    it(`${test + 1}: the former ${role} returns under the same System ID, and displaces nobody`, () => {
      const rack = Rack.formed({ systems: 4 });
      rack.machine(lost).crash();
      rack.sim.run(10_000);
      rack.machine(lost).boot();
      rack.assertSteady(10_000, rack.without(`h${lost}`));
      assert.equal(rack.roles(), back);
      assert.equal(rack.view(lost).mslags.lag1["system-id"], rack.machine(1).mac);
      assert.equal(rack.aggregated(), "s1 s2 s3 s4");
      assert.deepEqual(rack.disturbed(), [`p1:s${lost}`, `s${lost}:eth1`]);
      rack.assertDelivery();
    });
  }

  it("11: copies of packets on another VLAN or port are counted and change nothing", () => {
    const rack = Rack.formed({ systems: 2, portal: { "sync-vlan": 4000 } });
    const frames = rack.capture(() => rack.machine(1).leave()).map(({ frame }) => frame);
    rack.machine(1).boot();
    rack.sim.run(10_000);
    const before = rack.view(2);
    for (const frame of frames) {
      const retagged = Buffer.from(frame);
      retagged.writeUInt16BE(4001, 14);
      const untagged = Buffer.concat([frame.subarray(0, 12), frame.subarray(16)]);
      for (const copy of [retagged, untagged]) rack.machine(2).receive("peer0", copy);
      rack.machine(2).receive("edge", frame);
    }
    const counters = { ...before.counters, "wrong-vlan": 2 * frames.length, "wrong-port": frames.length };
    assert.ok(frames.length > 0);
    assert.deepEqual(rack.view(2), { ...before, counters, "misplaced-frames": { edge: frames.length } });
  });
});
