import assert from "node:assert/strict";
import { configuredVlans, hasVlan } from "../../../../control/base/model/guards.js";
import { decodeProbe, encodeProbe, NO_CHALLENGE } from "../../../../control/switching/loops/probe.js";
import { problemsIn } from "../../../../control/switching/loops/view.js";
import { Network } from "./network.js";

const ports = (names, keys = {}) => Object.fromEntries(names.split(" ").map((name) => [name, keys]));
const singles = (keys = {}, more = {}) => ({ ports: ports("e0 e1 e2 e10", keys), ...more });
const lag = (name, id?) => ({ [name]: { members: [name], id } });
const WITH_LAGS = singles({}, { lags: { ...lag("local"), ...lag("one", 1), ...lag("two", 2) } });

function pair(config = singles(), other = config, carry = true) {
  const network = new Network();
  const [a, b] = network.addPortal([config, other], carry);
  return { network, a, b };
}

describe("loop protection", () => {
  const CASES = [
    ["two ports of one system", ["a.e0", "a.e1"], ["a.e1"]],
    ["names with numbers", ["a.e10", "a.e2"], ["a.e10"]],
    ["a port of each system", ["a.e1", "b.e0"], ["b.e0"]],
    ["five ports", ["a.e0", "a.e1", "a.e2", "b.e0", "b.e1"], ["a.e1", "a.e2", "b.e0", "b.e1"]],
    ["a single port and a local LAG", ["a.e0", "b.local"], ["a.e0"]],
    ["a local and a multi-chassis LAG", ["a.local", "a.one", "b.one"], ["a.local"]],
    ["two multi-chassis LAGs", ["a.one", "b.one", "b.two"], ["a.two", "b.two"]],
    ["a port and itself", ["b.e0"], ["b.e0"]],
  ];
  for (const [title, ends, blocked] of CASES) {
    it(`breaks a loop of ${title} within a second, until it has gone`, () => {
      const { network } = pair(WITH_LAGS);
      const unplug = network.join(ends);
      network.run(1000);
      network.holds(blocked, 12_000);
      unplug();
      network.holds(blocked, 4500);
      network.run(1500);
      network.holds([], 2000);
    });
  }

  it("names both ends on both systems", () => {
    const { network, a, b } = pair();
    network.join(["a.e1", "b.e0"]);
    network.run(1000);
    const reason = `it loops with e1 of ${a.mac} in VLAN 1`;
    assert.deepEqual(a.notices, [`e1: e0 of ${b.mac} is blocked: ${reason}`]);
    assert.deepEqual(b.notices, [`e0: blocked: ${reason}`]);
    for (const box of [a, b]) {
      const view = box.protection.view(network.now);
      assert.deepEqual(view.blocked[0]["other-end"], { system: a.mac, port: "e1" });
      assert.deepEqual(problemsIn(view), [`e0 of ${b.mac} is blocked: ${reason}`]);
    }
  });

  it("finds a loop in one of 4,094 VLANs from its floods, or from an address that moves", () => {
    const signs = [
      (a) => a.step({ kind: "floods", port: "e0", vlan: 3000 }),
      (a, now) => {
        for (const port of ["e1", "e0"])
          a.fdb.handle({ kind: "sightings", entries: [{ mac: "02:aa:00:00:00:01", vlan: 3000, port }] }, now);
        a.step();
      },
    ];
    for (const sign of signs) {
      const { network, a } = pair(
        singles({ vlans: "all" }),
        singles({ vlans: "2999-3001", "native-vlan": null }),
      );
      network.join(["a.e0", "b.e0"], ["a.e0"]);
      network.holds([], 1000);
      sign(a, network.now);
      network.run(150);
      assert.deepEqual(network.blocked, ["b.e0"]);
    }
  });

  it("probes an idle system of 256 trunks 32 times a second, and each in its turn", () => {
    const network = new Network();
    const names = Array.from({ length: 256 }, (_, index) => `e${index}`);
    const [a] = network.addPortal([{ ports: ports(names.join(" "), { vlans: "2-100" }) }]);
    network.run(1000);
    a.sent.length = 0;
    network.run(8000);
    assert.deepEqual(a.sent.map(({ port }) => port).sort(), names.sort());
  });

  it("blocks the end that hears, if the loop runs one way", () => {
    const { network } = pair();
    network.join(["a.e0", "b.e0"], ["b.e0"]);
    network.run(1200);
    network.holds(["a.e0"], 8000);
  });

  it("keeps an exempt port open, and blocks the other end", () => {
    const { network } = pair(singles(), singles({ "loop-protection": false }));
    network.join(["a.e0", "b.e0"]);
    network.join(["b.e1", "b.e2"]);
    network.run(1000);
    network.holds(["a.e0"], 8000);
  });

  it("takes a cable between two VLANs for no loop, and two such cables for one", () => {
    const config = {
      ports: { ...ports("e0 e1", { "native-vlan": 10 }), ...ports("e2 e3", { "native-vlan": 20 }) },
    };
    const { network } = pair(config);
    network.join(["a.e0", "b.e3"]);
    network.holds([], 3000);
    network.join(["a.e1", "a.e2"]);
    network.run(1000);
    network.holds(["b.e3"], 8000);
  });

  it("leaves ports that are joined elsewhere by design, but not a LAG that loops with them", () => {
    const { network } = pair(WITH_LAGS, WITH_LAGS, false);
    const unplug = network.join(["a.e0", "b.e0"]);
    network.holds([], 3000);
    unplug();
    network.join(["a.e0", "b.e0", "a.one", "b.one"]);
    network.run(1000);
    network.holds(["a.one", "b.one"], 8000);
  });

  it("blocks its own end of a loop through a peer that does not look for loops", () => {
    const { network, a, b } = pair(singles(), singles({}, { "loop-protection": { enabled: false } }));
    const unplug = network.join(["a.e0", "b.e1"]);
    network.run(1000);
    network.holds(["a.e0"], 8000);
    assert.deepEqual(a.protection.view(network.now).blocked[0]["other-end"], { system: b.mac, port: null });
    assert.deepEqual(b.sent, []);
    unplug();
    network.run(6000);
    assert.deepEqual(network.blocked, []);
  });

  it("lets the higher of two separate systems break their loop", () => {
    const network = new Network();
    network.addPortal([singles()]);
    network.addPortal([singles()]);
    network.join(["a.e0", "b.e1"]);
    network.join(["a.e1", "b.e0"]);
    network.run(1000);
    network.holds(["b.e1"], 12_000);
  });

  it("ignores a loop that ends within a moment", () => {
    const { network, a } = pair();
    const unplug = network.join(["a.e0", "b.e0"]);
    a.step({ kind: "floods", port: "e0", vlan: 1 });
    network.holds([], 80);
    unplug();
    network.holds([], 3000);
  });

  it("doubles the wait with each block, up to the limit, and starts afresh after a calm time", () => {
    const { network } = pair(singles({}, { "loop-protection": { recovery: 2, "longest-recovery": 10 } }));
    const waitAfterLoop = () => {
      const unplug = network.join(["a.e0", "b.e0"]);
      network.run(1000);
      unplug();
      let waited = 0;
      for (; network.blocked.length > 0; waited += 100) network.run(100);
      return Math.round(waited / 1000 - 0.2);
    };
    assert.deepEqual(Array.from({ length: 5 }, waitAfterLoop), [2, 4, 8, 10, 10]);
    network.run(10_000);
    assert.equal(waitAfterLoop(), 2);
  });

  it("keeps every block through the restart of either system", () => {
    const { network, a, b } = pair(WITH_LAGS);
    network.join(["a.e0", "b.e0"]);
    const unplug = network.join(["a.one", "b.two"]);
    network.run(1000);
    network.channelDelay = 300;
    for (const box of [a, b, a]) {
      box.restart();
      network.holds(["a.two", "b.e0", "b.two"], 7000);
    }
    unplug();
    network.run(6500);
    assert.deepEqual(network.blocked, ["b.e0"]);
  });

  it("keeps a block through a stall that outlasts its wait", () => {
    const { network } = pair();
    network.join(["a.e0", "a.e1"]);
    network.run(1000);
    network.now += 20_000;
    network.holds(["a.e1"], 7000);
  });

  it("opens a port at once when a reload exempts it", () => {
    const { network, b } = pair();
    network.join(["a.e0", "b.e0"]);
    network.run(1000);
    b.reload(singles({ "loop-protection": false }));
    assert.deepEqual(network.blocked, []);
    network.run(1000);
    network.holds(["a.e0"], 7000);
  });

  it("passes BPDUs through a block while it is new, and once the loop has gone", () => {
    const { network, b } = pair();
    const passesAfter = (time) => (network.run(time), b.port("e0").guard.passesBpdus);
    const unplug = network.join(["a.e0", "b.e0"]);
    assert.deepEqual([passesAfter(1000), passesAfter(5000)], [true, false]);
    unplug();
    assert.equal(passesAfter(1000), true);
  });

  describe("against a host that", () => {
    it("replays recorded probes, on any port, blocks nothing", () => {
      const { network, a, b } = pair();
      const unplug = network.join(["a.e0", "b.e0"]);
      network.run(1000);
      unplug();
      const recorded = [...a.sent, ...b.sent].filter(({ port, at }) => port === "e0" && at >= 2000);
      network.run(7000);
      for (const { payload } of [...recorded, ...recorded]) {
        for (const box of [a, b]) for (const name of ["e0", "e1"]) box.receive(name, 0, payload);
        network.holds([], 15);
      }
    });

    it("replays an old probe into a loop does not keep that loop open", () => {
      const { network, a, b } = pair();
      const { payload } = a.sent.find(({ port }) => port === "e0");
      network.join(["a.e1", "b.e1"]);
      for (let round = 0; round < 40; round++) {
        for (const box of [a, b]) box.receive("e1", 0, payload);
        network.run(50);
      }
      assert.deepEqual(network.blocked, ["b.e1"]);
    });

    it("sends back the probes of ports that are joined elsewhere blocks neither of them", () => {
      const { network, a, b } = pair(singles(), singles(), false);
      network.join(["a.e0", "b.e0"]);
      network.run(1000);
      for (let round = 0; round < 40; round++) {
        a.receive("e2", 0, b.sent.findLast(({ port }) => port === "e0").payload);
        network.holds([], 50);
      }
    });

    it("repeats one probe of its own port holds that port for no longer than the probe counts", () => {
      const { network, a } = pair();
      const { payload } = a.sent.findLast(({ port }) => port === "e0");
      const replayFor = (time) => {
        for (let left = time; left > 0; left -= 200) {
          a.receive("e0", 0, payload);
          network.run(200);
        }
        return network.blocked;
      };
      assert.deepEqual([replayFor(2000), replayFor(35_000)], [["a.e0"], []]);
    });

    it("passes on every probe of another port blocks only its own", () => {
      for (const [victim, culprit] of [
        ["a.e0", "b.e1"],
        ["b.e1", "a.e0"],
      ]) {
        const { network } = pair();
        network.join([victim, culprit], [victim]);
        network.run(1500);
        network.holds([culprit], 7000);
      }
    });

    it("forges or damages probes blocks nothing, and is not answered", () => {
      const { network, a, b } = pair();
      const from = { system: a.mac, port: "e0", kind: "single", id: 0, exempt: false };
      const genuine = a.sent[0].payload;
      for (let round = 0; round < 400; round++) {
        const challenge = { system: b.mac, since: network.now };
        const forged = encodeProbe(
          { from, vlan: 1, stamp: network.now, challenge, blocked: false, closing: false },
          "",
        );
        const damaged = Buffer.from(genuine);
        damaged[round % genuine.length] ^= 1 << (round % 8);
        for (const payload of [forged, damaged, genuine.subarray(0, round % genuine.length)])
          b.step({ kind: "probe", port: "e1", tag: 0, payload });
        network.holds([], 5);
      }
      assert.deepEqual([b.protection.view(network.now).counters["probes-returned"], b.report.cases], [0, []]);
    });
  });

  it("breaks random loops under loss, with no port to spare, and opens all afterwards", function () {
    this.timeout(120_000);
    for (let seed = 1; seed <= Number(process.env.XLAG_LOOP_SEEDS ?? 25); seed++) {
      const network = new Network(seed);
      const below = (limit) => Math.floor(network.random.next() * limit);
      const config = () => ({
        ports: Object.fromEntries(
          ["e0", "e1", "e2"].map((name) => [
            name,
            { vlans: [[10], [20], [10, 20]][below(3)], "native-vlan": null },
          ]),
        ),
        "loop-protection": { recovery: 3, "longest-recovery": 3 },
      });
      network.addPortal(Array.from({ length: 1 + below(3) }, config));
      const switches = [[], [], [], []];
      for (const box of network.boxes)
        for (const { name } of box.state.ports) switches[below(4)].push(`${box.name}.${name}`);
      for (const ends of switches) if (ends.length > 1) network.join(ends);
      const carriers = (ends, vlan) =>
        ends.filter((end) => hasVlan(configuredVlans(network.find(end)[0].port(network.find(end)[1])), vlan));
      const loops = (blocked) =>
        switches.some((ends) =>
          [10, 20].some((vlan) => carriers(ends, vlan).filter((end) => !blocked.includes(end)).length > 1),
        );

      network.run(1000);
      assert.equal(loops(network.blocked), false, `seed ${seed} loops`);
      network.loss = 0.2;
      network.run(9000);
      const { blocked } = network;
      assert.equal(loops(blocked), false, `seed ${seed} loops again`);
      for (const end of blocked)
        assert.ok(loops(blocked.filter((each) => each !== end)), `seed ${seed} blocks ${end} in vain`);
      network.segments = [];
      network.run(4500);
      assert.deepEqual(network.blocked, [], `seed ${seed}`);
    }
  });
});

describe("BPDU guard", () => {
  it("blocks a LAG on every system until no BPDU has come for a while, also with loop protection off", () => {
    const lags = { one: { members: ["one"], id: 1, "bpdu-guard": true } };
    const { network, a, b } = pair(singles({}, { lags, "loop-protection": { enabled: false } }));
    for (let count = 0; count < 3; count++) {
      a.step({ kind: "bpdu", port: "one" }, { kind: "bpdu", port: "e0" });
      network.run(10);
      network.holds(["a.one", "b.one"], 29_000);
    }
    assert.equal(b.port("one").guard.passesBpdus, false);
    network.run(1500);
    assert.deepEqual(b.notices, [
      "one: blocked: a BPDU arrived, and the port has BPDU guard",
      "one: no longer blocked",
    ]);
  });
});

describe("a storm", () => {
  it("is reported once when it begins, and once when it is over", () => {
    const { network, a } = pair();
    for (let count = 0; count < 10; count++) {
      a.step({ kind: "storm", port: "e0", vlan: 1 });
      network.run(1000);
    }
    assert.deepEqual(problemsIn(a.protection.view(network.now)), ["e0: storm control is dropping frames"]);
    network.run(3000);
    assert.deepEqual(a.notices, [
      "e0: storm control is dropping frames, the first in VLAN 1",
      "e0: the storm is over",
    ]);
  });
});

describe("a loop probe", () => {
  it("with the longest name fits in what the data plane taps, and reads back", () => {
    const from = {
      system: "02:00:00:00:00:01",
      port: "é".repeat(31) + "x",
      kind: "multi-chassis",
      id: 16383,
      exempt: true,
    };
    const probe = {
      from,
      vlan: 4094,
      stamp: 2 ** 47,
      challenge: NO_CHALLENGE,
      blocked: true,
      closing: false,
    };
    const payload = encodeProbe(probe, "key");
    assert.ok(payload.length <= 128);
    const { isSealedBy, ...read } = decodeProbe(Buffer.concat([payload, Buffer.alloc(9)])).value;
    assert.deepEqual([read, isSealedBy("key"), isSealedBy("other")], [probe, true, false]);
  });
});
