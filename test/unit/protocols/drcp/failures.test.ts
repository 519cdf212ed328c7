import assert from "node:assert/strict";
import { type Node, PORTAL_MAC, Rig } from "./rig.js";

function strictRig(numbers: number[], shape: "chain" | "ring" = "chain"): Rig {
  const rig = new Rig(numbers);
  rig.strict = true;
  return rig.form(shape);
}

function assertServes(rig: Rig, nodes: Node[]): void {
  for (const node of nodes)
    assert.deepEqual([node.lag().hold, node.lag().actor?.system.mac], [null, PORTAL_MAC]);
  assert.deepEqual(new Set(rig.gateways(nodes)), new Set(nodes.map(({ number }) => number)));
}

const verdicts = (node: Node): string[] => node.view.lost.map(({ verdict }) => verdict);

describe("DRCP after losing a neighbour", () => {
  for (const [what, numbers, shape, victim] of [
    ["one of a pair", [1, 2], "chain", 0],
    ["the end of a chain", [1, 2, 3], "chain", 0],
    ["one of a ring", [1, 2, 3], "ring", 1],
  ] as const) {
    it(`takes over from ${what} within 50 ms of its death, and takes it back`, () => {
      const rig = strictRig([...numbers], shape);
      const survivors = rig.nodes.filter((_, index) => index !== victim);
      rig.node(victim).die();
      assertServes(rig.run(45), survivors);
      for (const node of survivors) assert.deepEqual(verdicts(node), ["dead"]);
      rig.run(5000).node(victim).start();
      assertServes(rig.run(50), rig.nodes);
    });
  }

  for (const first of [0, 2]) {
    it(`leaves one end of a chain in service when the middle dies and node ${first} notices first`, () => {
      const rig = strictRig([3, 1, 2]);
      const winner = rig.node(2);
      const heard = winner.notices.length;
      rig.probeDelay = (node) => (node === rig.node(first) ? 20 : 25);
      rig.node(1).die();
      assertServes(rig.run(45), [winner]);
      assert.match(rig.node(0).lag().hold ?? "", /split brain/);
      assert.ok(!winner.notices.slice(heard).some((notice) => notice.includes("held")));
    });
  }

  for (const state of ["cut", "silent"] as const) {
    it(`withdraws the higher number when a pair's link is ${state}, and rejoins`, () => {
      const rig = strictRig([2, 1]);
      rig.set(0, state);
      assertServes(rig.run(30), [rig.node(1)]);
      assert.match(rig.run(20_000).node(0).lag().hold ?? "", /split brain.*lowest number/);
      assert.equal(rig.node(1).view["error-code"], "split-brain");
      rig.set(0, "up");
      assertServes(rig.run(1100), rig.nodes);
      assert.equal(rig.node(1).notices.filter((notice) => notice.includes("held")).length, 1);
    });
  }

  it("withdraws the smaller side, unless the larger has no working links", () => {
    const rig = strictRig([1, 2, 3]);
    rig.set(0, "cut");
    assertServes(rig.run(10), rig.nodes.slice(1));
    for (const node of rig.nodes.slice(1)) node.setLinks([]);
    assertServes(rig.run(10), [rig.node(0)]);
    assert.match(rig.node(2).lag().hold ?? "", /working links/);
  });

  it("turns dead into split brain when the answer comes late", () => {
    const rig = new Rig([1, 2]).form();
    rig.keepaliveDelay = 200;
    rig.set(0, "cut");
    assert.deepEqual(verdicts(rig.run(100).node(1)), ["dead"]);
    assert.deepEqual(verdicts(rig.run(400).node(1)), ["split-brain"]);
    assert.notEqual(rig.node(1).lag().hold, null);
  });

  it("waits out a restart of the winner of a split, but takes over when it dies", () => {
    const rig = strictRig([1, 2]);
    rig.set(0, "cut");
    for (const node of rig.nodes) {
      rig.run(1150);
      node.killDaemon();
      rig.run(2900);
      node.resume();
      assert.notEqual(rig.node(1).lag().hold, null);
    }
    rig.run(1000).node(0).die();
    assertServes(rig.run(3500), [rig.node(1)]);
  });

  for (const gap of [10, 900]) {
    it(`takes over from a system whose keepalive goes ${gap} ms after its peer link`, () => {
      const rig = strictRig([1, 2]);
      rig.set(0, "cut");
      assert.match(rig.run(gap).node(1).lag().hold ?? "", /split brain/);
      rig.node(0).die();
      assertServes(rig.run(300), [rig.node(1)]);
      assert.deepEqual(verdicts(rig.node(1)), ["dead"]);
    });
  }

  it("takes over from a system that dies before it can say that it has withdrawn", () => {
    const rig = strictRig([1, 2]);
    rig.probeDelay = (node) => (node === rig.node(0) ? 20 : 25);
    rig.set(0, "silent");
    assert.deepEqual(verdicts(rig.run(23).node(0)), ["split-brain"]);
    rig.node(1).die();
    assertServes(rig.run(300), [rig.node(0)]);
  });

  for (const [who, index, pause] of [
    ["the winner", 0, 200],
    ["the loser", 1, 2000],
  ] as const) {
    it(`holds a new split through a stall of ${who} for ${pause} ms`, () => {
      const rig = strictRig([1, 2]);
      rig.set(0, "cut");
      const stalled = rig.run(100).node(index);
      const { core } = stalled;
      stalled.killDaemon();
      rig.run(pause);
      stalled.core = core;
      assertServes(rig.run(5000), [rig.node(0)]);
      assert.equal(rig.node(1).notices.filter((notice) => notice.includes("may open")).length, 1);
    });
  }

  it("never opens a starting system whose neighbour answers only the keepalive", () => {
    const rig = strictRig([1, 2]);
    rig.node(0).die();
    rig.set(0, "cut");
    rig.run(5000).node(0).start();
    assertServes(rig.run(60_000), [rig.node(1)]);
    assert.match(rig.node(0).lag().hold ?? "", /forwarding first/);
  });

  it("opens one of two systems that start without a peer link", () => {
    const rig = new Rig([2, 1]);
    rig.strict = true;
    for (const node of rig.nodes) node.start();
    assertServes(rig.run(10_100), [rig.node(1)]);
  });

  it("shows its own System ID on the side that would have withdrawn, without a keepalive", () => {
    const rig = new Rig([1, 2], { keepalive: false }).form();
    rig.set(0, "cut");
    const shown = (): unknown[] => rig.nodes.map((node) => node.lag().actor?.system.mac);
    assert.deepEqual(shown(), [PORTAL_MAC, rig.node(1).mac]);
    rig.node(0).setLinks([]);
    assert.deepEqual(shown(), [PORTAL_MAC, rig.node(1).mac]);
    rig.set(0, "up");
    assertServes(rig.run(10), rig.nodes);
  });

  for (const shape of ["chain", "ring"] as const) {
    it(`keeps the identity through goodbyes in a ${shape}, without a keepalive`, () => {
      const rig = new Rig([1, 2, 3], { keepalive: false }).form(shape);
      rig.strict = true;
      rig.node(0).leave();
      assertServes(rig.run(2), rig.nodes.slice(1));
      rig.node(1).leave();
      assertServes(rig.run(2), [rig.node(2)]);
      assert.deepEqual(verdicts(rig.node(2)), []);
    });
  }

  it("does not take a later cut for an old goodbye", () => {
    const rig = new Rig([1, 2, 3], { keepalive: false }).form("ring");
    rig.node(0).leave();
    rig.run(10).set(0, "cut");
    rig.node(0).start();
    rig.run(100).set(2, "cut");
    assert.deepEqual(verdicts(rig.run(100).node(1)), ["unknown"]);
  });

  it("forgets a lost system when another takes its number", () => {
    const rig = new Rig([2, 1, 1], { keepalive: false });
    rig.connect([rig.node(0), "left"], [rig.node(1), "left"]);
    rig.connect([rig.node(0), "right"], [rig.node(2), "left"]);
    for (const index of [0, 1]) rig.node(index).start();
    rig.run(100).node(1).die();
    assert.deepEqual(verdicts(rig.run(100).node(0)), ["unknown"]);
    rig.node(2).start();
    assert.deepEqual(verdicts(rig.run(100).node(0)), []);
  });

  it("gives up a neighbour whose probes are answered but whose DRCPDUs have stopped", () => {
    const rig = new Rig([1, 2]).form();
    rig.passes = () => false;
    assert.equal(rig.run(3500).node(0).view["peer-links"].right?.state, "expired");
    assertServes(rig.run(3000), [rig.node(0)]);
  });
});

describe("DRCP across restarts", () => {
  for (const [grace, pause] of [
    [3, 2999],
    [30, 29_000],
  ] as const) {
    it(`hides a restart of ${pause} ms under a grace of ${grace} s`, () => {
      const rig = new Rig([1, 2, 3], { grace, portal: { key: "secret" } }).form();
      for (const node of rig.nodes) {
        const before = rig.nodes.map(({ decisions }) => decisions);
        const heard = rig.nodes.map(({ notices }) => notices.length);
        rig.run(990);
        node.killDaemon();
        rig.run(pause);
        const first = node.resume().decisions;
        assert.deepEqual(first, before[rig.nodes.indexOf(node)]);
        rig.run(10_000).nodes.forEach((other, index) => {
          assert.equal(other.decisions, other === node ? first : before[index]);
          if (other !== node) assert.equal(other.notices.length, heard[index]);
        });
      }
    });
  }

  it("catches up on what changed during its restart", () => {
    const rig = new Rig([1, 2], { lags: { 1: {}, 2: {} } }).form();
    rig.node(0).killDaemon();
    rig.node(1).reload({ lags: { 1: {} } });
    rig.node(1).setLinks([]);
    rig.run(1000).node(0).resume();
    assert.deepEqual(rig.run(5).node(0).lag(1).remotes[0]?.advert.activeLinks, []);
    assert.deepEqual(new Set(rig.gateways(rig.nodes, 2)), new Set([1]));
  });

  it("refuses a damaged snapshot, a newer one and another system's", () => {
    const rig = new Rig([1, 2]).form();
    const snapshot = rig.node(0).core?.snapshot();
    const ipps = snapshot?.ipps.map((ipp) => ({ ...ipp, records: ["1005ff"] }));
    for (const bad of [
      null,
      { ...snapshot, version: 2 },
      { ...snapshot, ipps },
      rig.node(1).core?.snapshot(),
    ]) {
      assert.throws(() => rig.node(0).boot(bad));
    }
  });

  it("follows a neighbour through a cold restart that no probe notices", () => {
    const rig = new Rig([1, 2], { keepalive: false }).form();
    rig.node(0).start();
    assertServes(rig.run(10), rig.nodes);
    assert.ok(!rig.node(1).notices.some((notice) => notice.includes("System ID")));
  });

  it("gives everything up when it was fenced, and rejoins", () => {
    const rig = strictRig([1, 2]);
    const node = rig.node(0);
    const { core } = node;
    node.die();
    assertServes(rig.run(4000), [rig.node(1)]);
    Object.assign(node, { core, powered: true }).step({ kind: "fenced" });
    assert.deepEqual([node.gatewayOf(10), node.peers], [undefined, []]);
    assert.notEqual(node.lag().hold, null);
    assertServes(rig.run(50), rig.nodes);
  });

  it("is not moved by a replay of everything that a signed neighbour ever sent", () => {
    const rig = new Rig([1, 2], { portal: { key: "secret" } }).form();
    rig.node(1).setLinks([]);
    rig.run(10).node(1).leave();
    const old = [...rig.run(10).node(1).sent];
    rig.node(1).start().setLinks([2]);
    const { decisions } = rig.run(1000).node(0);
    for (const { frame } of old) rig.node(0).step({ kind: "frame", interface: "right", frame });
    assert.equal(rig.run(10_000).node(0).decisions, decisions);
  });

  it("repeats a lost PDU after 10 ms", () => {
    const rig = new Rig([1, 2]).form();
    rig.passes = () => false;
    rig.node(0).setLinks([]);
    rig.passes = () => true;
    assert.deepEqual(rig.run(10.5).node(1).lag().remotes[0]?.advert.activeLinks, []);
  });
});
