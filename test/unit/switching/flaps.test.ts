import assert from "node:assert/strict";
import { Fdb } from "../../../control/switching/fdb.js";

const MAC = "02:aa:00:00:00:01";

describe("flapping addresses", () => {
  let fdb, now, notices;

  function wait(time) {
    for (const end = now + time; now < end; fdb.handle({ kind: "tick" }, now))
      now = Math.min(end, fdb.deadline());
    notices.push(...fdb.flush(now).flatMap(({ message }) => message ?? []));
  }

  /** Returns the port that the address then has. */
  function see(port, mac = MAC) {
    fdb.handle({ kind: "sightings", entries: [{ mac, vlan: 1, port }] }, now);
    return fdb.entries().find((entry) => entry.mac === mac).port;
  }

  function flap(rounds, macs = [MAC]) {
    for (let round = 0; round < rounds; round++) {
      for (const port of ["p1", "p2"]) for (const mac of macs) see(port, mac);
      wait(20);
    }
  }

  beforeEach(() => {
    [now, notices] = [0, []];
    fdb = new Fdb({ ageing: 300, limit: 10_000, static: [] }, now);
  });

  it("follows at once a migration that bounces, however often there is one", () => {
    for (let migration = 0; migration < 20; migration++) {
      for (const port of ["p1", "p2", "p1", "p2", "p1", "p2"]) assert.equal(see(port), port);
      wait(2000);
    }
    assert.deepEqual(notices, []);
  });

  it("names both ports, and lets the address move twice a second", () => {
    flap(250);
    assert.deepEqual(notices, [
      `${MAC} in VLAN 1 is flapping between p1 and p2; look for a loop, or for two stations with this address`,
    ]);
    assert.deepEqual(fdb.flaps.view(), [{ mac: MAC, vlan: 1, ports: ["p1", "p2"] }]);
    assert.deepEqual(fdb.entries()[0].flapping, ["p1", "p2"]);
    assert.equal(fdb.counters.moves, 8 + 9);
    assert.equal(see("p2", "02:aa:00:00:00:02"), "p2");
    assert.equal(see("p1", "02:aa:00:00:00:02"), "p1");
  });

  it("makes the last damped move late, then floods, and forgets the flapping once it is calm", () => {
    flap(10);
    assert.notEqual(see("p3"), "p3");
    wait(400);
    assert.equal(fdb.entries()[0].port, "p3");
    wait(2000);
    assert.deepEqual(fdb.entries(), []);
    assert.deepEqual(
      [fdb.flaps.view(), fdb.flaps.deadline, see("p1"), see("p2")],
      [[], Infinity, "p1", "p2"],
    );
  });

  it("logs one line for a pair of ports, however many addresses flap", () => {
    flap(
      10,
      Array.from({ length: 50 }, (_, index) => `02:aa:00:00:01:${10 + index}`),
    );
    assert.deepEqual([notices.length, fdb.flaps.view().length], [1, 32]);
  });
});
