import assert from "node:assert/strict";
import { render } from "../../../../control/cli/show/mslacp.js";
import { PACKET_TYPES } from "../../../../control/protocols/mslacp/packets.js";
import { payloadOf, Rack } from "./rack.js";

describe("MSLACP roles", () => {
  it("are elected per MSLAG by priority, then by the highest System ID", () => {
    const rack = Rack.formed({
      systems: 5,
      lags: [[1, 2, 3, 4], [2, 3], [4]],
      adjust: (number, { portal }) => (portal.priority = number === 1 ? 200 : 100),
    });
    assert.equal(rack.roles("lag1"), "master slave slave backup none");
    assert.equal(rack.roles("lag2"), "none backup master none none");
    assert.equal(rack.roles("lag3"), "none none none master none");
    assert.deepEqual(
      rack.view(5)["foreign-mslags"].map(({ id }) => id),
      [1, 2, 3],
    );
    assert.match(render(rack.view(1)), /lag1 +1 +master .* 4 \(1\+1\+1\+1\)\n- +2 +not here/);
  });

  it("follow the specification's timers, or configured ones", () => {
    for (const [timers, master, backup] of [
      [{}, 4000, 8000],
      [{ hello: 0.2, wait: 0.3, queries: 2 }, 800, 1600],
    ] as const) {
      const rack = new Rack({ systems: 2, portal: { timers } });
      assert.ok(rack.sim.runUntil(() => rack.roles() === "master slave", 10_000));
      assert.ok(Math.abs(rack.sim.now - master) <= 20, `master at ${rack.sim.now}`);
      assert.ok(rack.sim.runUntil(() => rack.roles() === "master backup", 10_000));
      assert.ok(Math.abs(rack.sim.now - backup) <= 20, `backup at ${rack.sim.now}`);
    }
  });

  it("go to the highest priority though it starts during the election", () => {
    const rack = new Rack({ systems: 3 });
    rack.machine(1).crash();
    rack.sim.run(2500);
    rack.machine(1).boot();
    rack.sim.run(10_000);
    assert.equal(rack.roles(), "master backup slave");
  });

  it("wait for startup-wait, and no longer, on a system that is alone", () => {
    for (const wait of [1, 10]) {
      const rack = new Rack({ systems: 2, portal: { "startup-wait": wait, mac: "02:00:00:00:00:aa" } });
      rack.machine(1).crash();
      rack.sim.run(wait * 1000 - 10);
      assert.match(rack.members("s2").eth1.reason ?? "", /startup-wait/);
      assert.ok(rack.sim.runUntil(() => rack.aggregated() === "s2", 2500));
      assert.equal(rack.members("p1", "up").s2["partner-id"], "02:00:00:00:00:aa");
      rack.sim.run(1100);
      rack.disturbed();
      rack.sim.run(5000);
      assert.equal(rack.roles(), "- master");
      assert.deepEqual(rack.disturbed(), []);
    }
  });

  it("use every packet type", () => {
    const rack = new Rack({
      systems: 4,
      adjust: (number, { portal }) => number === 4 && (portal.key = "other"),
    });
    const captured = rack.capture(() => {
      rack.sim.run(12_000);
      rack.sim.cable("s2:peer0").discards = (frame) =>
        payloadOf(frame)?.type.endsWith("master-hello") === true;
      rack.sim.run(10_000);
      assert.equal(rack.roles(), "master backup slave slave", "queries keep a system whose Hellos are lost");
      rack.machine(1).crash();
      rack.sim.run(1000);
    });
    assert.deepEqual(new Set(captured.map(({ payload }) => payload.type)), new Set(PACKET_TYPES));
  });

  it("change by the timers alone when the master falls silent but answers probes", () => {
    const rack = Rack.formed({ systems: 3, keepalive: false });
    rack.sim.cable("s1:peer0").discards = (frame) => payloadOf(frame)?.type.startsWith("master-") === true;
    rack.sim.run(5000);
    assert.equal(rack.view(2).role, "backup");
    rack.sim.run(2500);
    assert.equal(rack.view(3).mslags.lag1.master, rack.machine(2).mac);
    assert.deepEqual(rack.disturbed(), []);
  });

  it("are elected again under the same System ID when master and backup die together", () => {
    const rack = Rack.formed({ systems: 4 });
    rack.machine(1).crash();
    rack.machine(2).crash();
    rack.sim.run(45);
    rack.assertSteady(10_000, rack.without("h1", "h2"));
    assert.equal(rack.roles(), "- - master backup");
    assert.deepEqual(rack.disturbed(), []);
  });

  it("pass on at once when the master says goodbye, or drops the MSLAG", () => {
    const rack = Rack.formed({ systems: 3 });
    rack.machine(1).leave();
    rack.sim.run(1);
    assert.equal(rack.roles(), "- master slave");
    assert.deepEqual(rack.view(2).lost, []);
    rack.reload(2, (config) => (config.lags = {}));
    rack.sim.run(1);
    assert.equal(rack.roles(), "- none master");
    rack.sim.run(3100);
    rack.assertDelivery(rack.without("h1"));
    assert.ok(!rack.disturbed().includes("s3:eth1"));
  });

  it("keep the backup ready with the slaves' ports and partners", () => {
    const rack = Rack.formed({ systems: 4, lag: { "max-links": 3 } });
    const slavesAt = (number: number) =>
      rack.view(number).mslags.lag1.ports.filter(({ system }) => system > rack.machine(2).mac);
    assert.deepEqual(slavesAt(2), slavesAt(1));
    assert.deepEqual(
      slavesAt(2).map((port) => port["partner-id"]),
      Array(2).fill(rack.sim.machine("p1").mac),
    );
  });

  it("make up for lost configuration, partner information and adverts", () => {
    const rack = new Rack({ systems: 3 });
    rack.sim.cable("s3:peer0").discards = (frame) => payloadOf(frame)?.type === "configuration";
    rack.sim.cable("s2:peer0").discards = (frame) => payloadOf(frame)?.type === "partner-information";
    rack.sim.run(15_000);
    assert.equal(rack.aggregated(), "s1 s2");
    assert.match(rack.members("s3").eth1.reason ?? "", /master/);
    for (const number of [2, 3]) rack.sim.cable(`s${number}:peer0`).discards = null;
    rack.sim.run(11_000);
    assert.equal(rack.aggregated(), "s1 s2 s3");
    assert.ok(rack.view(1).mslags.lag1.ports.every((port) => port["partner-id"] !== null));
    rack.sim.cable("s1:eth1").cut();
    rack.sim.run(10);
    rack.sim.cable("s2:eth1").cut();
    rack.sim.cable("s2:peer0").discards = () => true;
    rack.sim.run(2);
    rack.sim.cable("s2:peer0").discards = null;
    rack.sim.run(10);
    rack.assertDelivery(rack.hosts, 16);
  });

  it("hold a port of the wrong speed or duplex, with the reason", () => {
    const cables = new Map([
      ["s2:eth1", { speed: 1000 }],
      ["s3:eth1", { fullDuplex: false }],
    ]);
    const rack = Rack.formed({ systems: 4, cable: (end) => cables.get(end) ?? {} });
    assert.equal(rack.aggregated(), "s1 s4");
    assert.match(rack.members("s2").eth1.reason ?? "", /speed/);
    assert.match(rack.members("s3").eth1.reason ?? "", /duplex/);
  });

  for (const mode of ["active", "off"]) {
    it(`do not let a faster link oust those in use, with LACP ${mode}`, () => {
      const rack = new Rack({
        systems: 3,
        lacp: { mode },
        cable: (end) => (end === "s3:eth1" ? { speed: 25_000 } : {}),
      });
      rack.machine(3).powerOff();
      rack.sim.run(15_000);
      rack.machine(3).boot();
      rack.sim.run(5000);
      assert.equal(rack.members("s1").eth1.reason, null);
      assert.match(rack.members("s3").eth1.reason ?? "", /speed/);
    });
  }

  it("do not settle on a speed that the partner refuses", () => {
    const rack = Rack.formed({
      systems: 3,
      cable: (end) => (end === "s3:eth1" ? { speed: 1000 } : {}),
      adjust: (number, { lags }) => number === 3 && (lags.lag1.links = { eth1: { priority: 1 } }),
    });
    assert.equal(rack.aggregated(), "s1 s2");
  });

  for (const [type, number] of [
    ["configuration", 1],
    ["backup-master-hello", 2],
    ["slave-hello", 3],
  ] as const) {
    it(`bring in a standby port within milliseconds though the first ${type} is lost`, () => {
      const rack = Rack.formed({ systems: 4, lag: { "max-links": 3 } });
      const cable = rack.sim.cable(`s${number}:peer0`);
      rack.sim.run(500);
      cable.discards = (frame) => payloadOf(frame)?.type === type;
      rack.sim.cable(`s${number}:eth1`).cut();
      rack.sim.run(5);
      cable.discards = null;
      rack.sim.run(15);
      assert.match(rack.aggregated(), /s4/);
    });
  }

  it("replace a link that the partner does not hear with a standby one, until it is mended", () => {
    const rack = Rack.formed({ systems: 3, lag: { "max-links": 2 } });
    for (const [number, left] of [
      [1, "s2 s3"],
      [2, "s1 s3"],
    ] as const) {
      const cable = rack.sim.cable(`s${number}:eth1`);
      cable.discards = (_, from) => from.node.name !== "p1";
      rack.sim.run(3100);
      assert.equal(rack.aggregated(), left);
      rack.sim.run(10_000);
      assert.equal(rack.aggregated(), left);
      cable.discards = null;
      rack.sim.run(3000);
      assert.equal(rack.aggregated(), "s1 s2");
    }
  });

  it("keep one link working when the partner too has max-links: 1, whichever it prefers", () => {
    const rack = Rack.formed({ systems: 2, lag: { "max-links": 1 } });
    for (const preferred of ["s2", "s1", "s2"]) {
      const up = { members: ["s1", "s2"], "max-links": 1, links: { [preferred]: { priority: 1 } } };
      rack.sim.machine("p1").reconfigure({ system: { priority: 1 }, lags: { up }, ports: { edge: {} } });
      rack.sim.run(10_000);
      assert.ok(!rack.sim.runUntil(() => rack.aggregated().length !== 2, 10_000, 100));
      rack.assertDelivery();
    }
  });

  it("replace the only link under max-links when the partner holds it out of sync", () => {
    const rack = Rack.formed({ systems: 2, lag: { "max-links": 1 } });
    assert.equal(rack.aggregated(), "s1");
    const lags = { up: { members: ["s1", "s2"], "wait-to-restore": 60 } };
    rack.sim.machine("p1").reconfigure({ lags, ports: { edge: {} } });
    rack.sim.cable("s1:eth1").cut();
    rack.sim.run(100);
    rack.sim.cable("s1:eth1").mend();
    rack.assertSteady(20_000);
    assert.equal(rack.aggregated(), "s2");
  });

  it("hold a port that is cabled to another partner", () => {
    const rack = Rack.formed({ systems: 2 });
    rack.sim.addSystem("stranger", { lags: { up: { members: ["eth0"] } } });
    rack.sim.cable("s1:eth1").remove();
    rack.sim.connect("s1:eth1", "stranger:eth0");
    rack.sim.run(5000);
    assert.match(rack.members("s1").eth1.reason ?? "", /cabling/);
    rack.assertDelivery();
  });

  it("need a handful of frames a second for 64 MSLAGs, and store nothing while idle", () => {
    const lags = Array.from({ length: 64 }, (_, index) => [
      `lag${index + 1}`,
      { id: index + 1, members: [`eth${index}`] },
    ]);
    const rack = new Rack({
      systems: 2,
      lags: [],
      adjust: (_, config) => (config.lags = Object.fromEntries(lags)),
    });
    rack.sim.run(12_000);
    const { revision } = rack.machine(1).system;
    const frames = rack.capture(() => rack.sim.run(10_000)).length;
    assert.equal(rack.roles("lag64"), "master backup");
    assert.ok(frames <= 100, `${frames} frames in 10 s`);
    assert.equal(rack.machine(1).system.revision, revision);
  });
});

describe("an MSLACP daemon", () => {
  for (const [index, role] of ["master", "backup", "slave"].entries()) {
    it(`restarts as ${role} unnoticed, and keeps its FDB`, () => {
      const rack = Rack.formed({
        systems: 4,
        lags: [[1, 2, 3, 4], [4]],
        lag: { "max-links": 3 },
      });
      const fdbs = () => rack.numbers.map((number) => rack.machine(number).system.showFdb());
      const [before, logged] = [fdbs(), rack.sim.timeline.length];
      rack.machine(index + 1).restartDaemon(1900);
      rack.assertSteady(10_000);
      assert.equal(rack.roles(), "master backup slave slave");
      assert.deepEqual(rack.disturbed(), []);
      assert.deepEqual(fdbs(), before);
      assert.deepEqual(
        rack.sim.timeline.slice(logged).filter(({ source }) => source !== `s${index + 1}`),
        [],
      );
    });
  }

  it("is waited for until its lease ends, whenever between two Hellos it stopped", () => {
    for (const number of [1, 2, 3]) {
      const rack = Rack.formed({ systems: 3, lacp: { mode: "off" } });
      rack.sim.run(990);
      rack.machine(number).restartDaemon(2990);
      rack.assertSteady(10_000);
      assert.equal(rack.roles(), "master backup slave");
    }
  });

  it("keeps its place under max-links while an election outruns its restart as master", () => {
    for (const [grace, timers] of [
      [3, { hello: 0.1, wait: 0.1 }],
      [15, { restart: 15 }],
    ] as const) {
      const rack = Rack.formed({
        systems: 3,
        lacp: { rate: "slow" },
        lag: { "max-links": 2 },
        portal: { timers },
        adjust: (_, config) => (config.system = { grace }),
      });
      rack.machine(1).restartDaemon(grace * 1000 - 100);
      rack.assertSteady(20_000);
      assert.deepEqual(rack.disturbed(), []);
    }
  });

  it("does not keep a standby port from replacing another system's link while it is down", () => {
    const rack = Rack.formed({
      systems: 3,
      lacp: { rate: "slow" },
      lag: { "max-links": 2 },
      portal: { timers: { restart: 15 } },
      adjust: (_, config) => (config.system = { grace: 15 }),
    });
    rack.machine(1).restartDaemon(14_000);
    rack.sim.run(9000);
    rack.sim.cable("s2:eth1").cut();
    rack.sim.run(50);
    assert.equal(rack.aggregated(), "s1 s3");
  });

  it("keeps its place under max-links when the master dies during its restart", () => {
    const rack = Rack.formed({
      systems: 4,
      lacp: { rate: "slow" },
      lag: { "max-links": 1 },
      adjust: (number, { lags }) => number === 3 && (lags.lag1.links = { eth1: { priority: 1 } }),
    });
    rack.sim.run(900);
    rack.machine(3).restartDaemon(2900);
    rack.machine(1).crash();
    rack.sim.run(10_000);
    assert.deepEqual(rack.disturbed(), []);
  });

  it("that hung past its lease is replaced, and rejoins as a slave", () => {
    const rack = Rack.formed({ systems: 3 });
    rack.machine(1).hang(9000);
    rack.sim.run(3100);
    assert.equal(rack.roles(), "- master slave");
    rack.assertSteady(12_000, rack.without("h1"));
    assert.equal(rack.roles(), "slave master backup");
    assert.equal(rack.aggregated(), "s1 s2 s3");
    assert.deepEqual(rack.disturbed(), ["p1:s1", "s1:eth1"]);
  });

  it("applies a reloaded max-links and port priority to the other systems' ports", () => {
    const rack = Rack.formed({ systems: 3 });
    rack.reload(3, ({ lags }) => (lags.lag1.links = { eth1: { priority: 1 } }));
    rack.reload(1, ({ lags }) => (lags.lag1["max-links"] = 1));
    rack.sim.run(3000);
    assert.equal(rack.aggregated(), "s3");
    rack.assertDelivery();
  });
});
