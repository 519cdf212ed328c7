import assert from "node:assert/strict";
import { decodeLldpdu } from "../../../../../control/protocols/lldp/decode.js";
import {
  HOLD,
  LONGEST_HOLD,
  Recognition,
} from "../../../../../control/protocols/lldp/topology/recognition.js";
import type { Orientation, TopologyTlv } from "../../../../../control/protocols/lldp/topology/tlv.js";
import { Fabric, pair } from "../fabric.js";
import { type Cable, Graph } from "./graph.js";

function mesh(lower: string[], upper: string[]): Cable[] {
  return lower.flatMap((a) => upper.map((b): Cable => [a, b]));
}

const SPINES = ["spineA", "spineB", "spineC", "spineD"];
const CLOS = [
  ...["torA", "torB", "torC", "torD"].flatMap((tor, at) =>
    mesh([`host${2 * at + 1}`, `host${2 * at + 2}`], [tor]),
  ),
  ...mesh(["torA", "torB"], ["spineA", "spineB"]),
  ...mesh(["torC", "torD"], ["spineC", "spineD"]),
  ...mesh(SPINES, ["coreA", "coreB"]),
];

function converged(cables: Cable[], spare: Cable[] = []): Graph {
  const graph = new Graph(cables, spare).start();
  graph.fabric.run(15_000);
  return graph;
}

/** A node's level, then the first letter of each live port's orientation. */
function summary(graph: Graph, name: string): string {
  const { level, ports } = graph.node(name).view();
  const live = Object.entries(ports).filter(([, port]) => port.link === "up");
  return [
    String(level),
    ...live.map(([to, { orientation }]) => `${to}:${orientation === "unknown" ? "?" : orientation[0]}`),
  ].join(" ");
}

describe("topology recognition: the six cases of 802.1Qcz", () => {
  it("converges on the three-layer Clos", () => {
    const graph = new Graph(CLOS).start();
    assert.equal(summary(graph, "host1"), "0 torA:u");
    assert.equal(summary(graph, "coreA"), "null spineA:? spineB:? spineC:? spineD:?");
    assert.ok(graph.settle(15_000) < 10);
    assert.equal(summary(graph, "torA"), "1 host1:d host2:d spineA:u spineB:u");
    assert.equal(summary(graph, "spineC"), "2 torC:d torD:d coreA:u coreB:u");
    assert.equal(summary(graph, "coreB"), "3 spineA:d spineB:d spineC:d spineD:d");
  });

  it("keeps every level when a spine loses one ToR", () => {
    const graph = converged(CLOS);
    graph.cut(["torA", "spineA"]);
    assert.equal(graph.settle(15_000), 0);
    assert.equal(summary(graph, "spineA"), "2 torB:d coreA:u coreB:u");
    assert.equal(summary(graph, "torA"), "1 host1:d host2:d spineB:u");
    assert.equal(graph.node("torA").port("spineA").orientation, "unknown");
  });

  it("raises a spine that loses both ToRs to level 4", () => {
    const graph = converged(CLOS);
    graph.cut(["torA", "spineA"]);
    graph.cut(["torB", "spineA"]);
    assert.equal(graph.settle(15_000), HOLD);
    assert.equal(summary(graph, "spineA"), "4 coreA:d coreB:d");
    assert.equal(summary(graph, "coreA"), "3 spineA:u spineB:d spineC:d spineD:d");
  });

  it("calls a new link between two ToRs a crosslink", () => {
    const graph = converged(CLOS, [["torA", "torB"]]);
    graph.connect(["torA", "torB"]);
    assert.equal(graph.settle(15_000), 0);
    assert.equal(summary(graph, "torA"), "1 host1:d host2:d spineA:u spineB:u torB:c");
    assert.equal(summary(graph, "torB"), "1 host3:d host4:d spineA:u spineB:u torA:c");
  });

  it("keeps the spines' levels when a ToR is removed", () => {
    const graph = converged(CLOS);
    mesh(["torA"], ["spineA", "spineB"]).forEach((cable) => graph.cut(cable));
    assert.equal(graph.settle(15_000), 0);
    assert.equal(summary(graph, "spineB"), "2 torB:d coreA:u coreB:u");
    assert.equal(summary(graph, "torA"), "1 host1:d host2:d");
  });

  it("puts a core that is added to all spines at level 3", () => {
    const cables = mesh(SPINES, ["coreC"]);
    const graph = converged(CLOS, cables);
    cables.forEach((cable) => graph.connect(cable));
    assert.ok(graph.settle(15_000) < 10);
    assert.equal(summary(graph, "coreC"), "3 spineA:d spineB:d spineC:d spineD:d");
    assert.equal(summary(graph, "spineD"), "2 torC:d torD:d coreA:u coreB:u coreC:u");
  });
});

describe("topology recognition: failures", () => {
  const ring = (size: number): Cable[] =>
    Array.from({ length: size }, (_, at) => [`s${at}`, `s${(at + 1) % size}`]);

  for (const size of [3, 4, 25]) {
    it(`returns a ring of ${size} to unknown at once, and never counts upward`, () => {
      const graph = converged([["host", "s0"], ...ring(size)]);
      const [cutAt, hops] = [graph.fabric.now, graph.hops()];
      graph.cut(["host", "s0"]);
      assert.ok(graph.settle(120_000) <= size);
      for (const { node, frame } of graph.fabric.sent.filter(({ time }) => time > cutAt)) {
        const pdu = decodeLldpdu(frame.subarray(14));
        assert.ok(pdu.ok && [null, hops.get(node.name)].includes(pdu.value.topology?.level));
      }
    });
  }

  it("takes the old level back at once when the link returns", () => {
    const graph = converged([["host", "s0"], ...ring(5)]);
    graph.cut(["host", "s0"]);
    graph.fabric.run(100);
    graph.connect(["host", "s0"]);
    assert.ok(graph.settle(15_000) < 10);
  });

  it("finds its level again at once after a link flap that the neighbour did not see", () => {
    const graph = converged([["host", "tor"]]);
    for (const up of [false, true]) graph.node("tor").setLink("host", { up });
    assert.equal(graph.settle(60_000), 2);
  });

  it("raises the level when a silent neighbour times out", () => {
    const graph = converged([
      ["host1", "a"],
      ["a", "b"],
      ["b", "host2"],
    ]);
    graph.node("host1").running = false;
    graph.fabric.run(121_000 + HOLD);
    assert.equal(summary(graph, "a"), "2 host1:? b:d");
  });

  it("keeps every level and orientation through a restart", () => {
    const graph = converged(CLOS);
    const frames = (since: number): Set<string> =>
      new Set(
        graph.fabric.sent.filter(({ time }) => time >= since).map(({ frame }) => frame.toString("hex")),
      );
    graph.fabric.run(30_000);
    const steady = frames(15_000);
    graph.node("spineA").restart();
    assert.equal(graph.settle(30_000), 0);
    assert.deepEqual(frames(45_000), steady);
  });

  it("finds levels on a shared segment, and lets go of them", () => {
    const fabric = new Fabric();
    const add = (name: string, type: string) =>
      fabric.add(name, { lldp: { interfaces: ["eth0"], topology: { "device-type": type } } }).start();
    const [host, a, b] = [add("host", "end-station"), add("a", "bridge"), add("b", "router")];
    fabric.connect([host, "eth0"], [a, "eth0"], [b, "eth0"]);
    fabric.run(10_000);
    assert.deepEqual([a.view().level, b.view().level, a.port().orientation], [1, 1, "downlink"]);
    host.step({ kind: "leave" });
    fabric.run(10, () => assert.deepEqual([a.view().level, b.view().level], [null, null]));
    fabric.run(60_000, () => assert.deepEqual([a.view().level, b.view().level], [null, null]));
  });

  it("follows a reload that changes the device type or turns recognition off", () => {
    const config = (type?: string) => ({
      lldp: { interfaces: ["eth0"], ...(type && { topology: { "device-type": type } }) },
    });
    const { fabric, a, b } = pair(config("bridge"), config("bridge"));
    fabric.run(10_000);
    assert.equal(b.view().level, null);
    a.reconfigure(config("end-station"));
    fabric.run(10);
    assert.equal(b.view().level, 1);
    a.reconfigure(config());
    fabric.run(10);
    assert.deepEqual([a.view()["device-type"], b.view().level], [null, null]);
  });
});

describe("topology recognition: other implementations", () => {
  function bridge(): {
    recognition: Recognition;
    hear: (port: string, now: number, ...says: [number | null, Orientation][]) => void;
  } {
    const recognition = new Recognition("bridge", () => {});
    const tlv = ([level, orientation]: [number | null, Orientation]): TopologyTlv => ({
      "device-type": "bridge",
      level,
      orientation,
    });
    return {
      recognition,
      hear(port, now, ...says) {
        recognition.hear(port, says.map(tlv));
        recognition.update(now);
      },
    };
  }

  it("does not take its own old level back from a neighbour that never raises one", () => {
    const { recognition, hear } = bridge();
    hear("down", 0, [0, "uplink"]);
    hear("up", 0, [2, "downlink"]);
    hear("down", 1000);
    recognition.update(1000 + HOLD);
    assert.deepEqual([recognition.level, recognition.deadline()], [null, Infinity]);
  });

  it("stops waiting for a neighbour that never finishes withdrawing", () => {
    const { recognition, hear } = bridge();
    hear("down", 0, [0, "uplink"]);
    hear("side", 0, [1, "crosslink"]);
    hear("down", 0);
    hear("up", 1, [null, "downlink"]);
    recognition.update(HOLD);
    assert.deepEqual([recognition.level, recognition.deadline()], [null, LONGEST_HOLD]);
    recognition.update(LONGEST_HOLD);
    assert.equal(recognition.level, 2);
  });

  it("has no level above 254", () => {
    const { recognition, hear } = bridge();
    hear("a", 0, [254, "uplink"]);
    assert.equal(recognition.level, null);
    hear("a", 0, [253, "uplink"]);
    assert.equal(recognition.level, 254);
  });
});
