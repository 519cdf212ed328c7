import assert from "node:assert/strict";
import type { FdbEntry } from "../../../../control/base/model/fdb.js";
import { peerPortName } from "../../../../control/base/model/forwarding.js";
import { payloadOf, Rack } from "./rack.js";

const PREFIX = "02:aa:00";

function stations(count: number, port: string, first = 0): FdbEntry[] {
  return Array.from({ length: count }, (_, index) => {
    const octets = (first + index).toString(16).padStart(6, "0").replace(/(..)/g, ":$1");
    return { mac: PREFIX + octets, vlan: 1, port };
  });
}

function see(rack: Rack, number: number, entries: FdbEntry[]): void {
  rack.machine(number).handle({ kind: "sightings", entries });
}

/** The ports of the test's addresses in a system's data plane, each with its count. */
function tally(rack: Rack, number: number): Record<string, number> {
  const counts: Record<string, number> = {};
  for (const { mac, port } of rack.machine(number).dataPlane?.fdb.values() ?? []) {
    if (mac.startsWith(PREFIX)) counts[port] = (counts[port] ?? 0) + 1;
  }
  return counts;
}

function portOf(rack: Rack, number: number, host: string): string | undefined {
  const { mac } = rack.sim.host(host);
  return [...(rack.machine(number).dataPlane?.fdb.values() ?? [])].find((entry) => entry.mac === mac)?.port;
}

function behind(rack: Rack, number: number): string {
  return peerPortName(rack.machine(number).mac);
}

describe("MSLACP's FDB synchronisation", () => {
  it("enters an address on the same MSLAG, or else behind the system that learned it", () => {
    const rack = Rack.formed({ systems: 3, lags: [[1, 2]] });
    assert.deepEqual(
      [1, 2, 3].map((number) => portOf(rack, number, "server1")),
      ["lag1", "lag1", "lag:1"],
    );
    assert.deepEqual(
      [1, 2, 3].map((number) => portOf(rack, number, "h1")),
      ["edge", behind(rack, 1), behind(rack, 1)],
    );
    for (const number of [1, 2, 3]) {
      const path = rack.sim.trace(`h${number}`, "server1").deliveries.get("server1") ?? [];
      assert.equal(
        path.filter(({ bare }) => !bare).length,
        number === 3 ? 2 : 0,
        "hops in an envelope: the switch and one system",
      );
    }
  });

  it("paces a large table, and repairs heavy loss", () => {
    const rack = Rack.formed({ systems: 3 });
    rack.sim.cable("s3:peer0").impair({ loss: 0.2, jitter: 0.2 });
    const frames = rack.capture(() => {
      see(rack, 1, stations(20_000, "lag1"));
      rack.sim.run(10);
    });
    assert.ok(frames.length <= 40, `${frames.length} frames in 10 ms`);
    rack.sim.run(240);
    assert.deepEqual(tally(rack, 2), { lag1: 20_000 });
    rack.sim.run(2750);
    assert.deepEqual(tally(rack, 3), { lag1: 20_000 });
  });

  it("notices that the last packet was lost", () => {
    const rack = Rack.formed({ systems: 2 });
    rack.sim.cable("s1:peer0").discards = (frame) => payloadOf(frame)?.type === "fdb-synchronisation";
    see(rack, 1, stations(1, "lag1"));
    rack.sim.cable("s1:peer0").discards = null;
    rack.sim.run(1001);
    assert.deepEqual(tally(rack, 2), { lag1: 1 });
  });

  it("brings a late joiner up to date", () => {
    const rack = Rack.formed({ systems: 3 });
    rack.machine(3).crash();
    see(rack, 1, stations(1000, "lag1"));
    see(rack, 2, stations(500, "edge", 1000));
    rack.sim.run(10_000);
    rack.machine(3).boot();
    rack.sim.run(100);
    assert.deepEqual(tally(rack, 3), { lag1: 1000, [behind(rack, 2)]: 500 });
    assert.ok(rack.view(3).neighbors.every((neighbour) => neighbour["fdb-synchronized"]));
  });

  it("catches up with what was learned and released while a daemon restarted", () => {
    const rack = Rack.formed({ systems: 2 });
    see(rack, 1, stations(200, "edge"));
    rack.sim.run(100);
    rack.machine(2).restartDaemon(1000);
    see(rack, 1, stations(300, "lag1", 100));
    rack.sim.run(1100);
    assert.deepEqual(tally(rack, 2), { [behind(rack, 1)]: 100, lag1: 300 });
    rack.machine(1).handle({ kind: "clear-fdb", port: "edge" });
    rack.sim.run(100);
    assert.deepEqual(tally(rack, 2), { lag1: 300 });
  });

  it("follows a host that moves to and fro", () => {
    const rack = Rack.formed({ systems: 3, hosts: [1] });
    for (const number of [3, 2, 3, 1]) {
      rack.sim.cable("h1").remove();
      rack.sim.connect("h1", `s${number}:edge`);
      rack.sim.run(2);
      rack.sim.trace("h1", "broadcast");
      for (const at of rack.numbers)
        assert.equal(portOf(rack, at, "h1"), at === number ? "edge" : behind(rack, number));
    }
  });

  it("follows an address between an MSLAG and single ports", () => {
    const rack = Rack.formed({ systems: 3 });
    for (const [number, port] of [
      [3, "lag1"],
      [1, "edge"],
      [2, "lag1"],
      [3, "edge"],
      [1, "edge"],
    ] as const) {
      see(rack, number, stations(1, port));
      rack.sim.run(10);
      const there = (at: number): string => (port === "lag1" || at === number ? port : behind(rack, number));
      for (const at of rack.numbers) assert.deepEqual(tally(rack, at), { [there(at)]: 1 });
    }
  });

  it("keeps an address while any system sees it, and no longer", () => {
    const rack = Rack.formed({ systems: 3, adjust: (_, config) => (config.fdb = { ageing: 8 }) });
    rack.assertDelivery();
    for (const number of [1, 3]) rack.sim.cable(`s${number}:eth1`).cut();
    for (let second = 0; second < 30; second++) {
      rack.sim.run(1000);
      for (const number of rack.numbers) assert.equal(portOf(rack, number, "server1"), "lag1");
      rack.sim.trace("server1", "broadcast");
    }
    rack.sim.run(13_000);
    for (const number of rack.numbers) assert.deepEqual(rack.machine(number).system.showFdb(), []);
  });

  it("keeps a dead system's addresses on MSLAGs, and drops those on its own ports", () => {
    const rack = Rack.formed({ systems: 2 });
    see(rack, 1, [...stations(5, "lag1"), ...stations(5, "edge", 5)]);
    rack.sim.run(10);
    rack.machine(1).crash();
    rack.sim.run(10_000);
    assert.deepEqual(tally(rack, 2), { lag1: 5 });
  });

  it("tells a late joiner of the addresses that a dead system left, through one heir, until they age", () => {
    const rack = Rack.formed({ systems: 4, adjust: (_, config) => (config.fdb = { ageing: 40 }) });
    see(rack, 1, stations(5, "lag1"));
    rack.sim.run(10);
    rack.machine(1).crash();
    const announcers = rack
      .capture(() => rack.sim.run(15_000))
      .filter(({ payload }) => payload.type === "fdb-synchronisation");
    rack.machine(1).boot();
    rack.sim.run(1000);
    for (const number of rack.numbers) assert.deepEqual(tally(rack, number), { lag1: 5 });
    assert.deepEqual([...new Set(announcers.map(({ from }) => from))], ["s2:peer0"]);
    rack.sim.run(45_000);
    for (const number of rack.numbers) assert.deepEqual(tally(rack, number), {});
  });

  it("follows an address that moved while its system was cut off", () => {
    const rack = Rack.formed({ systems: 3 });
    see(rack, 3, stations(1, "lag1"));
    rack.sim.run(10);
    rack.sim.cable("s3:peer0").cut();
    rack.sim.run(15_000);
    see(rack, 2, stations(1, "edge"));
    rack.sim.cable("s3:peer0").mend();
    rack.sim.run(2000);
    for (const number of [1, 3]) assert.deepEqual(tally(rack, number), { [behind(rack, 2)]: 1 });
  });

  for (const cause of ["they were released", "carry-network was turned off"]) {
    it(`drops another system's own addresses after a restart during which ${cause}`, () => {
      const rack = Rack.formed({ systems: 2 });
      see(rack, 1, stations(5, "edge"));
      rack.sim.run(10);
      rack.machine(2).restartDaemon(500);
      if (cause === "they were released") rack.machine(1).handle({ kind: "clear-fdb" });
      else rack.reload(2, ({ portal }) => (portal["carry-network"] = false));
      rack.sim.run(2000);
      assert.deepEqual(tally(rack, 2), {});
    });
  }

  it("shares no address of a single port when the peer link does not carry the network", () => {
    const rack = new Rack({ systems: 2, portal: { "carry-network": false } });
    rack.sim.run(10_000);
    see(rack, 1, [...stations(5, "lag1"), ...stations(5, "edge", 5)]);
    rack.sim.run(10);
    assert.deepEqual(tally(rack, 2), { lag1: 5 });
    for (const number of rack.numbers) rack.reload(number, ({ portal }) => (portal["carry-network"] = true));
    rack.sim.run(1100);
    assert.deepEqual(tally(rack, 2), { lag1: 5, [behind(rack, 1)]: 5 });
  });

  it("follows a reload that renames or removes an MSLAG", () => {
    const rack = Rack.formed({ systems: 2 });
    see(rack, 1, stations(5, "lag1"));
    rack.sim.run(10);
    rack.reload(2, (config) => (config.lags = { renamed: config.lags.lag1 }));
    assert.deepEqual(tally(rack, 2), { renamed: 5 });
    rack.reload(2, (config) => (config.lags = {}));
    assert.deepEqual(tally(rack, 2), { "lag:1": 5 });
  });

  it("lets go of the others' addresses when a reload removes the portal, and starts afresh with a new one", () => {
    const rack = Rack.formed({ systems: 2 });
    see(rack, 1, [...stations(5, "lag1"), ...stations(5, "edge", 5)]);
    rack.sim.run(10);
    rack.machine(2).reconfigure({ lags: { lag1: { members: ["eth1"] } } });
    rack.machine(2).handle({ kind: "clear-fdb" });
    assert.deepEqual(tally(rack, 2), {});
    for (const [index, mac] of ["02:00:00:00:00:aa", "02:00:00:00:00:bb"].entries()) {
      rack.reload(2, ({ portal }) => (portal.mac = mac));
      rack.sim.run(1000);
      see(rack, 2, stations(1, "edge", 10 + index));
      rack.sim.run(10);
      assert.equal(tally(rack, 1)[behind(rack, 2)], index + 1);
      assert.equal(tally(rack, 2)[behind(rack, 1)], 5);
    }
  });

  it("asks again for what did not fit, once there is room", () => {
    const rack = Rack.formed({
      systems: 2,
      adjust: (number, config) => number === 2 && (config.fdb = { limit: 50 }),
    });
    see(rack, 1, stations(100, "lag1"));
    rack.sim.run(10);
    assert.equal(rack.view(2).neighbors[0]["fdb-synchronized"], false);
    rack.reload(2, (config) => delete config.fdb);
    rack.sim.run(31_000);
    assert.deepEqual(tally(rack, 2), { lag1: 100 });
  });
});
