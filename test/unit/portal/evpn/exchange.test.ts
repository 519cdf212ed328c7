import assert from "node:assert/strict";
import fc from "fast-check";
import { BridgeTable } from "../../../../control/portal/evpn/bridge-table.js";
import { AddressExchange } from "../../../../control/portal/evpn/exchange.js";
import { fdbSection } from "../../../../control/switching/config.js";
import { Fdb } from "../../../../control/switching/fdb.js";

const station = (number, vlan = 10) => ({ mac: `02:00:00:00:00:0${number}`, vlan });
const HOST = station(1);

/** A real FDB, and a kernel bridge of VLAN 10 whose reports can lag. */
class Rig {
  now = 0;
  writes = 0;
  fdb;
  exchange;
  kernel = new Map();
  reports = [];

  constructor(config = {}) {
    this.fdb = new Fdb(fdbSection.parse(config), 0);
    this.exchange = new AddressExchange(this.fdb);
    this.reread();
  }

  reread() {
    const table = new BridgeTable([10]);
    for (const [mac, side] of this.kernel) table.set({ mac, vlan: 10 }, side);
    this.reports = [];
    this.exchange.replace(table);
  }

  /** As the kernel does, it removes an entry only from the side that has it. */
  write(address, side, present) {
    if (present) this.kernel.set(address.mac, side);
    else if (this.kernel.get(address.mac) === side) this.kernel.delete(address.mac);
    else return;
    this.reports.push([address, side, present]);
  }

  tell(event) {
    this.fdb.handle(event, this.now);
    for (const effect of this.fdb.flush(this.now))
      if (effect.kind === "fdb") this.exchange.noteFdb(effect.changes);
  }

  hear(address, port) {
    this.tell({ kind: "sightings", entries: [{ ...address, port }] });
  }

  report() {
    for (const report of this.reports.splice(0)) this.exchange.noteBridge(...report);
  }

  work(most = 2) {
    const { advertise, withdraw, learn, keep, forget } = this.exchange.take(most);
    for (const entry of forget) this.fdb.forget(entry);
    this.tell({ kind: "sightings", entries: learn });
    this.tell({ kind: "hits", addresses: keep, more: true });
    for (const address of advertise) this.write(address, "local", true);
    for (const address of withdraw) this.write(address, "local", false);
    this.writes += advertise.length + withdraw.length;
  }

  settle() {
    for (let round = 0; this.reports.length > 0 || this.exchange.busy; round++) {
      assert.ok(round < 100, "it never comes to rest");
      this.report();
      this.work();
    }
  }

  /** Its port in the FDB, and its side in the bridge. */
  places(address) {
    this.settle();
    return [this.fdb.lookUp(address)?.port, this.kernel.get(address.mac)];
  }
}

describe("the exchange of addresses with the fabric", () => {
  it("advertises an address of any port and any system, until it is forgotten", () => {
    const rig = new Rig();
    rig.hear(HOST, "eth0");
    rig.fdb.hear("02:00:00:00:01:02", { ...station(2), port: "peer:02:00:00:00:01:02", moves: 0 });
    rig.hear(station(3, 11), "eth0");
    rig.hear(station(4), "evpn");
    rig.settle();
    assert.deepEqual([...rig.kernel.keys()], [HOST.mac, station(2).mac]);
    rig.tell({ kind: "clear-fdb", port: "eth0" });
    assert.deepEqual(rig.places(HOST), [undefined, undefined]);
  });

  it("follows a host away and back with one write for each arrival", () => {
    const rig = new Rig();
    for (let trip = 1; trip <= 3; trip++) {
      rig.hear(HOST, "eth0");
      assert.deepEqual(rig.places(HOST), ["eth0", "local"]);
      rig.write(HOST, "remote", true);
      assert.deepEqual(rig.places(HOST), ["evpn", "remote"]);
      assert.equal(rig.writes, trip);
    }
    rig.write(HOST, "remote", false);
    assert.deepEqual(rig.places(HOST), [undefined, undefined]);
  });

  it("offers a static address only while no other rack has it", () => {
    const rig = new Rig({ static: [{ ...HOST, port: "vlan10" }] });
    assert.deepEqual(rig.places(HOST), ["vlan10", "local"]);
    rig.write(HOST, "remote", true);
    assert.deepEqual(rig.places(HOST), ["vlan10", "remote"]);
    rig.write(HOST, "remote", false);
    assert.deepEqual(rig.places(HOST), ["vlan10", "local"]);
  });

  it("keeps a silent remote address from ageing, and brings back one that was cleared", () => {
    const rig = new Rig({ ageing: 30 });
    rig.write(HOST, "remote", true);
    for (; rig.now < 100_000; rig.now += 10_000) {
      rig.exchange.refresh();
      rig.settle();
      rig.tell({ kind: "hits", addresses: [] });
      assert.equal(rig.fdb.lookUp(HOST)?.port, "evpn");
    }
    rig.tell({ kind: "fdb-full", addresses: [HOST] });
    assert.deepEqual(rig.places(HOST), [undefined, "remote"]);
    rig.exchange.retry();
    assert.deepEqual(rig.places(HOST), ["evpn", "remote"]);
  });

  it("catches up with what it missed", () => {
    const rig = new Rig();
    rig.write(HOST, "remote", true);
    rig.hear(station(2), "eth0");
    rig.settle();
    rig.kernel = new Map([[station(3).mac, "local"]]);
    rig.reread();
    assert.deepEqual(
      [1, 2, 3].map((number) => rig.places(station(number))),
      [
        [undefined, undefined],
        ["eth0", "local"],
        [undefined, undefined],
      ],
    );
  });

  it("ends with both sides agreed, in whatever order things happen", () => {
    const steps = {
      appear: (rig, address) => rig.hear(address, "eth0"),
      speakFromAfar: (rig, address) => rig.hear(address, "evpn"),
      install: (rig, address) => rig.write(address, "remote", true),
      withdraw: (rig, address) => rig.write(address, "remote", false),
      flush: (rig, address) => rig.write(address, "local", false),
      clear: (rig) => rig.tell({ kind: "clear-fdb" }),
      report: (rig) => rig.report(),
      work: (rig) => rig.work(1),
      reread: (rig) => rig.reread(),
      refresh: (rig) => rig.exchange.refresh(),
    };
    const script = fc.array(
      fc.tuple(fc.constantFrom(...Object.keys(steps)), fc.integer({ min: 1, max: 2 })),
      {
        maxLength: 30,
        size: "max",
      },
    );
    const property = fc.property(script, (moves) => {
      const rig = new Rig();
      for (const [step, number] of moves) {
        // Slowly enough that the FDB damps no move.
        rig.now += 3000;
        steps[step](rig, station(number));
      }
      rig.settle();
      rig.exchange.retry();
      for (const number of [1, 2]) {
        const [port, side] = rig.places(station(number));
        assert.equal(side === "local", port === "eth0");
        if (side === "remote") assert.equal(port, "evpn");
      }
    });
    fc.assert(property, { seed: 20, numRuns: 1000 });
  });

  it("holds no more remote addresses than its limit", () => {
    const table = new BridgeTable([10], 2);
    for (const number of [1, 2, 3]) table.set(station(number), "remote");
    assert.equal(table.count(10, "remote"), 2);
    table.set(HOST, "local");
    table.set(station(3), "remote");
    assert.deepEqual([...table.addresses("remote")], [station(2), station(3)]);
  });
});
