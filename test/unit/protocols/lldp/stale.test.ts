import assert from "node:assert/strict";
import { render } from "../../../../control/cli/show/lldp.js";
import { type Node, pair } from "./fabric.js";
import { alone, frameOf, mandatory, tlv } from "./frames.js";

const ETH0 = { lldp: { interfaces: ["eth0"] } };
/** An unwilling peer's PFC on priority 4. */
const PFC = tlv(127, "0080c2 0b 08 10");

/** The last octet of each neighbour's chassis ID, and its mark. */
function listed(node: Node, port = "eth0"): string[] {
  return node
    .port(port)
    .neighbors.map((each) => `${each["chassis-id"].slice(-2)}${each.stale ? " stale" : ""}`);
}

function flap(node: Node): void {
  node.setLink("eth0", { up: false });
  node.setLink("eth0", { up: true });
}

describe("an LLDP neighbour whose link has dropped", () => {
  for (const up of [false, true]) {
    it(`is marked, and kept until its TTL, if the link ${up ? "returns" : "stays down"}`, () => {
      const { fabric, node } = alone(ETH0);
      node.receive("eth0", frameOf(...mandatory(1, 10)));
      fabric.run(3000);
      node.setLink("eth0", { up: false });
      node.setLink("eth0", { up });
      assert.match(render(node.view()), / 7\/10 stale /);
      fabric.run(6999);
      assert.deepEqual(listed(node), ["01 stale"]);
      fabric.run(1);
      assert.deepEqual([listed(node), node.port().counters["entries-aged-out"]], [[], 1]);
    });
  }

  it("keeps its age when it speaks again, causes no event, and gets a fast start", () => {
    const { fabric, node } = alone(ETH0);
    node.receive("eth0", frameOf(...mandatory()));
    flap(node);
    fabric.run(10_000);
    node.receive("eth0", frameOf(...mandatory()));
    fabric.run(10_000);
    assert.deepEqual([listed(node), node.port().neighbors[0].age, node.notices.length], [["01"], 20, 1]);
    assert.equal(fabric.sentBy(node, 10_000).length, 4);
  });

  it("leaves on a shutdown LLDPDU", () => {
    const { node } = alone(ETH0);
    node.receive("eth0", frameOf(...mandatory()));
    flap(node);
    node.receive("eth0", frameOf(...mandatory(1, 0)));
    assert.deepEqual(listed(node), []);
  });

  it("stops counting for DCBX and the level at once, and counts again within a round trip", () => {
    const config = (type: string, pfc: object) => ({
      lldp: { topology: { "device-type": type } },
      dcbx: { eth0: { pfc } },
    });
    const { fabric, a, b } = pair(
      config("bridge", { willing: true }),
      config("end-station", { priorities: [3] }),
    );
    const state = () => [a.view().level, a.port().orientation, a.port().dcbx.pfc.priorities, listed(a)];
    fabric.run(10_000);
    fabric.cut([a, "eth0"], [b, "eth0"]);
    assert.deepEqual(state(), [null, "unknown", [], ["00 stale"]]);
    fabric.run(100);
    fabric.connect([a, "eth0"], [b, "eth0"]);
    assert.deepEqual(state(), [null, "unknown", [], ["00 stale"]]);
    fabric.run(2);
    assert.deepEqual(state(), [1, "downlink", [3], ["00"]]);
  });

  it("does not keep DCBX from the system that the cable now leads to", () => {
    const { node } = alone({ dcbx: { eth0: { pfc: { willing: true } } } });
    node.receive("eth0", frameOf(...mandatory(1)));
    flap(node);
    node.receive("eth0", frameOf(...mandatory(2), PFC));
    assert.deepEqual([listed(node), node.port().dcbx.pfc.priorities], [["01 stale", "02"], [4]]);
  });

  it("makes room for a new neighbour in a full table, and under a lower limit", () => {
    const limited = (limit: number) => ({ lldp: { interfaces: ["eth0"], "max-neighbors": limit } });
    const { node } = alone(limited(2));
    for (const id of [1, 2, 3]) node.receive("eth0", frameOf(...mandatory(id)));
    flap(node);
    node.receive("eth0", frameOf(...mandatory(4)));
    assert.deepEqual([listed(node), node.port()["too-many-neighbors"]], [["01 stale", "04"], false]);
    node.reconfigure(limited(1));
    assert.deepEqual(listed(node), ["04"]);
  });

  it("draws no cabling warning", () => {
    const { node } = alone({ lags: { bond: { members: ["eth0", "eth1"] } } }, ["eth0", "eth1"]);
    for (const id of [0, 1]) node.receive(`eth${id}`, frameOf(...mandatory(id)));
    assert.equal(node.view().warnings.length, 1);
    flap(node);
    assert.deepEqual(node.view().warnings, []);
  });

  it("stays stale through a restart, and gains no time by it", () => {
    const { fabric, node } = alone({ dcbx: { eth0: { pfc: { willing: true } } } });
    node.receive("eth0", frameOf(...mandatory(1, 10), PFC));
    flap(node);
    fabric.run(6000);
    assert.deepEqual(node.discovery.snapshot().ports[0][1].neighbors, []);
    node.restart();
    assert.deepEqual([listed(node), node.port().dcbx.peer], [["01 stale"], "none"]);
    fabric.run(4000);
    assert.deepEqual(listed(node), []);
  });
});
