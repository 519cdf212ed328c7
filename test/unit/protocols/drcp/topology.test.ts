import assert from "node:assert/strict";
import { ETHERNET_HEADER } from "../../../../control/base/wire/ethernet.js";
import { readMac } from "../../../../control/base/wire/mac.js";
import { DRCP_ADDRESS } from "../../../../control/protocols/drcp/pdu.js";
import { type Node, PORTAL_MAC, Rig } from "./rig.js";

const ORDERS = [
  [1, 2, 3],
  [1, 3, 2],
  [2, 1, 3],
  [2, 3, 1],
  [3, 1, 2],
  [3, 2, 1],
];

function assertFormed(nodes: Node[], topology: string): void {
  for (const node of nodes) {
    const { state, error, hold } = node.view;
    assert.deepEqual([state, node.view.topology, error, hold], ["formed", topology, null, null]);
    assert.equal(node.lag().actor?.system.mac, PORTAL_MAC);
    assert.deepEqual(node.peers.sort(), nodes.flatMap(({ mac }) => (mac === node.mac ? [] : [mac])).sort());
  }
}

function assertAlone(nodes: Node[], code: string): void {
  for (const node of nodes) {
    const { view } = node;
    assert.deepEqual([view.state, view["error-code"]], ["stand-alone", code]);
    assert.ok(view.error?.includes(`on peer link ${view["error-port"]}`));
    assert.ok(node.notices.some((notice) => notice.includes(view.error ?? "?")));
    assert.deepEqual([node.lag().actor?.system.mac, node.lag().hold, node.peers], [node.mac, null, []]);
    assert.equal(node.gatewayOf(10), node.mac);
  }
}

describe("DRCP topologies", () => {
  it("forms with many LAGs over a tunnel whose MTU is 1280", () => {
    const lags = Object.fromEntries(Array.from({ length: 64 }, (_, index) => [index + 1, {}]));
    const rig = new Rig([1, 2], { lags, portal: { key: "secret" } });
    rig.passes = (_, frame) => frame.length <= ETHERNET_HEADER + 1280;
    assertFormed(rig.form().nodes, "pair");
  });

  it("opens a single system after the start-up wait", () => {
    const rig = new Rig([2]).form();
    assert.match(rig.node(0).lag().hold ?? "", /starting/);
    rig.run(9001);
    const { state, topology, error, hold } = rig.node(0).view;
    assert.deepEqual([state, topology, error, hold], ["stand-alone", "single", null, null]);
    assert.deepEqual(new Set(rig.gateways()), new Set([2]));
  });

  it("forms a pair, with port numbers that are unique in the portal", () => {
    const rig = new Rig([3, 1]).form();
    assertFormed(rig.nodes, "pair");
    assert.deepEqual(
      rig.nodes.map((node) => node.lag().members.get("eth0")?.portNumber),
      [3073, 1025],
    );
    assert.deepEqual(rig.node(0).decisions?.probes, [{ link: "right", system: rig.node(1).mac }]);
  });

  for (const shape of ["chain", "ring"] as const) {
    it(`forms a ${shape} in any numbering and start order, never with two gateways`, () => {
      for (const numbers of ORDERS) {
        for (const order of ORDERS) {
          const rig = new Rig(numbers).wire(shape);
          rig.strict = true;
          for (const position of order) {
            rig.node(position - 1).start();
            rig.run(300);
          }
          assertFormed(rig.nodes, shape);
          assert.deepEqual(rig.gateways(), [1, 3, 1, 2, 3, 1, 2, 2, 3, 3]);
        }
      }
    });
  }

  it("routes through the middle of a chain, and probes only direct neighbours", () => {
    const rig = new Rig([1, 2, 3]).form();
    assert.deepEqual(
      rig.node(0).decisions?.peers.map(({ via }) => via),
      ["right", "right"],
    );
    assert.equal(rig.node(0).decisions?.probes.length, 1);
    assert.deepEqual(
      rig
        .node(0)
        .lag()
        .remotes.map(({ number, advert }) => [number, advert.activeLinks]),
      [
        [2, [2]],
        [3, [3]],
      ],
    );
  });

  it("turns a ring into a chain in the step that sees the cut, and moves no gateway", () => {
    const rig = new Rig([1, 2, 3]).form("ring");
    const directives = rig.nodes.map((node) => node.lag());
    rig.set(0, "cut");
    assert.deepEqual(
      rig.node(0).decisions?.peers.map(({ via }) => via),
      ["left", "left"],
    );
    assertFormed(rig.run(100).nodes, "chain");
    rig.set(0, "up");
    assertFormed(rig.run(100).nodes, "ring");
    rig.nodes.forEach((node, index) => assert.equal(node.lag(), directives[index]));
  });

  it("forms through a switch that drops the standard group address", () => {
    const rig = new Rig([1, 2], { portal: { "sync-vlan": 4000 } });
    rig.passes = (_, frame) => readMac(frame, 0) !== DRCP_ADDRESS;
    assertFormed(rig.form().run(10_000).nodes, "pair");
    for (const { frame } of rig.node(0).sent) {
      assert.deepEqual([readMac(frame, 6), frame.readUInt32BE(12)], [rig.node(0).mac, 0x8100efa0]);
    }
  });

  it("takes a peer link that a reload adds, and lets go of one that it removes", () => {
    const rig = new Rig([1, 2, 3], (index) => ({
      keepalive: false,
      portal: index === 1 ? { "peer-links": ["left"] } : {},
    })).form();
    rig.node(1).reload({ portal: {} });
    assertFormed(rig.run(100).nodes, "chain");
    rig.node(1).reload({ portal: { "peer-links": ["right"] } });
    assertFormed(rig.run(100).nodes.slice(1), "pair");
  });
});

describe("DRCP topology errors", () => {
  const cases: [code: string, numbers: number[], shape: "chain" | "ring", cuts: number[], rest: string][] = [
    ["ring-of-two", [1, 2], "ring", [1], "pair"],
    ["duplicate-neighbor-number", [1, 2, 2], "chain", [1], "pair"],
    ["duplicate-end-number", [1, 2, 1], "chain", [1], "pair"],
    ["long-chain", [1, 2, 3, 1], "chain", [2], "chain"],
    ["long-chain", [1, 2, 3, 1, 2, 3, 1], "chain", [2], "chain"],
    ["long-ring", [1, 2, 3, 2], "ring", [2, 3], "chain"],
    ["ring-of-threes", [1, 2, 3, 1, 2, 3], "ring", [2, 5], "chain"],
    ["ring-of-threes", [1, 2, 3, 1, 2, 3, 1, 2, 3], "ring", [2, 8], "chain"],
  ];
  for (const [code, numbers, shape, cuts, rest] of cases) {
    it(`finds ${code} in the ${shape} ${numbers.join("-")}, and rejoins once it is mended`, () => {
      const rig = new Rig(numbers, { keepalive: false }).form(shape);
      assertAlone(rig.nodes, code);
      for (const cut of cuts) rig.set(cut, "cut");
      assertFormed(rig.run(100).nodes.slice(0, rest === "pair" ? 2 : 3), rest);
      for (const cut of cuts) rig.set(cut, "up");
      assertAlone(rig.run(100).nodes, code);
    });
  }

  it("finds a duplicate number in a pair, and the keepalive holds neither system", () => {
    const rig = new Rig([2, 2]).form();
    assertAlone(rig.nodes, "duplicate-neighbor-number");
    rig.node(1).leave();
    rig.node(1).number = 3;
    rig.node(1).start();
    assertFormed(rig.run(500).nodes, "pair");
  });

  it("finds two peer links that are cabled to each other", () => {
    assertAlone(new Rig([1]).form("ring").nodes, "loopback");
  });

  it("finds a peer link that reflects, and takes the neighbour out with it", () => {
    const rig = new Rig([1, 2]).form();
    const loop = rig.connect([rig.node(1), "right"], [rig.node(1), "right"]);
    assertAlone(rig.run(100).nodes, "loopback");
    rig.set(loop, "cut");
    assertFormed(rig.run(300).nodes, "pair");
  });

  it("keeps systems of different portals apart", () => {
    const rig = new Rig([1, 2], (index) => ({ portal: { mac: `02:00:00:00:00:0${index}` } }));
    assertAlone(rig.form().nodes, "different-portal");
  });

  for (const [portal, reason] of [
    [{ key: "other" }, "portal.key differs"],
    [{}, "only one end has portal.key"],
    [{ key: "secret", "sync-vlan": 9 }, "portal.sync-vlan differs"],
  ] as const) {
    it(`stands alone while ${reason}`, () => {
      const rig = new Rig([1, 2], { portal: { key: "secret" } }).form();
      assertFormed(rig.nodes, "pair");
      rig.node(1).reload({ portal });
      assertAlone(rig.run(7000).nodes, "incompatible");
      assert.ok(rig.node(0).view.error?.endsWith(reason));
      assert.doesNotMatch(JSON.stringify([rig.node(0).view, rig.node(0).core?.snapshot()]), /secret/);
      rig.node(1).reload({ portal: { key: "secret" } });
      assertFormed(rig.run(2000).nodes, "pair");
    });
  }

  it("leaves a pair undisturbed by a third system on its link, which stands alone", () => {
    const rig = new Rig([1, 2, 3], { keepalive: false });
    const [a, b, c] = [rig.node(0), rig.node(1), rig.node(2)];
    rig.connect([a, "right"], [b, "left"]);
    rig.set(rig.connect([c, "left"], [c, "nowhere"]), "silent");
    a.start();
    b.start();
    rig.run(500);
    c.start();
    for (const { frame } of c.sent) a.step({ kind: "frame", interface: "right", frame });
    for (const { frame } of a.sent.slice(-1)) c.step({ kind: "frame", interface: "left", frame });
    assertFormed([a, b], "pair");
    assertAlone([c], "incompatible");
  });
});
