import assert from "node:assert/strict";
import fc from "fast-check";
import { HOLD } from "../../../../../control/protocols/lldp/topology/recognition.js";
import { type Cable, Graph, isHost } from "./graph.js";

const RUNS = { seed: 802, numRuns: Number(process.env.XLAG_TOPOLOGY_RUNS ?? 60) };

/** Sparse, so that long paths, rings and islands are all common. */
const cabling = fc.integer({ min: 2, max: 24 }).chain((size) => {
  const bridge = fc.nat(size - 1).map((at) => `s${at}`);
  const tree = Array.from({ length: size - 1 }, (_, at) =>
    fc.nat(Math.min(at, 3)).map((back): Cable => [`s${at - back}`, `s${at + 1}`]),
  );
  const host = fc.tuple(
    fc.nat(2).map((at) => `host${at}`),
    bridge,
  );
  return fc
    .tuple(
      fc.tuple(...tree),
      fc.array(fc.tuple(bridge, bridge), { maxLength: size }),
      fc.array(host, { minLength: 1, maxLength: 3 }),
    )
    .map(([links, extra, hosts]) => {
      const cables = [...hosts, ...links, ...extra].filter(([a, b]) => a !== b);
      return [...new Map(cables.map((cable): [string, Cable] => [cable.toSorted().join(), cable])).values()];
    });
});

/** The cables of the hosts come first, and are picked most often. */
const pick = fc.oneof(fc.nat(2), fc.nat(100));

function toggle(graph: Graph, cables: readonly Cable[], at: number): void {
  const cable = cables[at % cables.length];
  assert.ok(cable);
  if (graph.node(cable[0]).cables.has(cable[1])) graph.cut(cable);
  else graph.connect(cable);
}

function depth(graph: Graph): number {
  return Math.max(...graph.hops().values());
}

function assertOrientations(graph: Graph): void {
  const hops = graph.hops();
  for (const [name, node] of graph.nodes) {
    for (const [other, { orientation }] of Object.entries(node.view().ports)) {
      const difference = node.cables.has(other) ? (hops.get(other) ?? NaN) - (hops.get(name) ?? NaN) : NaN;
      const expected = isHost(name)
        ? "uplink"
        : (["downlink", "crosslink", "uplink"][difference + 1] ?? "unknown");
      assert.equal(orientation, expected, `${name} towards ${other}`);
    }
  }
}

function assertWithin(took: number, bound: number): void {
  assert.ok(took <= bound, `the levels took ${took} ms to settle, against a bound of ${bound}`);
}

describe("topology recognition on random topologies", () => {
  it("finds the hop counts after random start delays", () => {
    const delays = fc.array(fc.tuple(fc.nat(), fc.nat(800)), { minLength: 27, maxLength: 27 });
    fc.assert(
      fc.property(cabling, delays, (cables, starts) => {
        const graph = new Graph(cables);
        const waiting = [...graph.nodes.values()];
        for (const [which, delay] of starts.slice(0, waiting.length)) {
          graph.fabric.run(delay);
          waiting.splice(which % waiting.length, 1)[0]?.start();
        }
        assertWithin(graph.settle(60_000), 1001 * depth(graph));
        assertOrientations(graph);
      }),
      RUNS,
    );
  });

  it("settles within the hold and a second for each level after a change in a quiet fabric", () => {
    fc.assert(
      fc.property(cabling, fc.array(pick, { minLength: 1, maxLength: 4 }), (cables, changes) => {
        const graph = new Graph(cables).start();
        graph.fabric.run(40_000);
        for (const at of changes) {
          const before = depth(graph);
          toggle(graph, cables, at);
          assertWithin(graph.settle(40_000), HOLD + 1000 * Math.max(before, depth(graph)));
          assertOrientations(graph);
        }
      }),
      RUNS,
    );
  });

  it("settles after a burst of changes that uses up the transmit credit", () => {
    const burst = fc.array(fc.tuple(pick, fc.oneof(fc.nat(20), fc.nat(3000))), {
      minLength: 5,
      maxLength: 30,
      size: "max",
    });
    fc.assert(
      fc.property(cabling, burst, (cables, changes) => {
        const graph = new Graph(cables).start();
        for (const [at, pause] of changes) {
          graph.fabric.run(pause);
          toggle(graph, cables, at);
        }
        assertWithin(graph.settle(90_000), 2 * HOLD + 2000 * graph.nodes.size);
        assertOrientations(graph);
      }),
      RUNS,
    );
  });

  it("recovers from lost frames", () => {
    const losses = fc.array(fc.boolean(), { minLength: 7, maxLength: 23 });
    fc.assert(
      fc.property(
        cabling,
        fc.array(pick, { minLength: 1, maxLength: 4 }),
        losses,
        (cables, changes, lost) => {
          const graph = new Graph(cables).start();
          let count = 0;
          graph.fabric.loses = () => lost[count++ % lost.length] === true;
          for (const at of changes) {
            graph.fabric.run(7000);
            toggle(graph, cables, at);
          }
          graph.fabric.run(3000);
          graph.fabric.loses = () => false;
          assertWithin(graph.settle(150_000), 30_000 + 2 * HOLD + 2000 * graph.nodes.size);
          assertOrientations(graph);
        },
      ),
      RUNS,
    );
  });
});
