import assert from "node:assert/strict";
import { render } from "../../../../control/cli/show/drcp.js";
import { PARTNER, Rig, VLANS } from "./rig.js";

const allOn = (...systems: number[]): object => ({ "gateway-map": [{ conversations: "all", systems }] });
const pairOf = (first: object, second: object): Rig =>
  new Rig([1, 2], (index) => ({ lags: { 1: index === 0 ? first : second } })).form();
const manyLags = (settings: object = {}): Record<number, object> =>
  Object.fromEntries(Array.from({ length: 64 }, (_, index) => [index + 1, settings]));

describe("DRCP gateways", () => {
  it("gives a conversation up at once, and takes it only when every system has acknowledged", () => {
    const rig = new Rig([1, 2, 3], { lags: { 1: allOn(1, 2, 3) } }).form();
    const [first, second, third] = [rig.node(0), rig.node(1), rig.node(2)];
    rig.passes = (from) => from !== third;
    first.reload({ lags: { 1: { ...allOn(1, 2, 3), "gateway-disabled": [10] } } });
    assert.equal(first.gatewayOf(10), second.mac);
    rig.run(500);
    assert.deepEqual([second.gatewayOf(10), second.gatewayOf(11)], [undefined, first.mac]);
    assert.deepEqual(
      first.view.lags.lag1?.systems.map(({ stale }) => stale),
      [false, false, true],
    );
    rig.passes = () => true;
    assert.deepEqual(
      rig.run(500).gateways(),
      VLANS.map((vlan) => (vlan === 10 ? 2 : 1)),
    );
    assert.ok(first.view.systems.every((system) => system["gateway-sync"]));
  });

  it("advertises a link failure in the same step, and moves no gateway for it", () => {
    const rig = new Rig([1, 2, 3]).form();
    const { gateway } = rig.node(2).lag();
    for (let flap = 0; flap < 20; flap++) {
      const links = flap % 2 === 0 ? [] : [1];
      rig.node(0).setLinks(links);
      assert.deepEqual(rig.run(0.5).node(2).lag().remotes[0]?.advert.activeLinks, links);
    }
    assert.equal(rig.node(2).lag().gateway, gateway);
  });

  it("uses a drained or isolated system only when no other is left", () => {
    const rig = new Rig([1, 2]).form();
    rig.node(0).setDrained(true);
    assert.deepEqual(new Set(rig.run(5).gateways()), new Set([2]));
    rig.node(0).setDrained(false);
    rig.node(1).report({ isolated: true });
    assert.deepEqual(new Set(rig.run(5).gateways()), new Set([1]));
    rig.node(0).leave();
    assert.deepEqual(new Set(rig.run(5).gateways([rig.node(1)])), new Set([2]));
  });

  for (const [what, other] of [
    ["algorithms", { "gateway-algorithm": "flow-hash" }],
    ["service maps", { "gateway-service-map": [{ services: [10], conversation: 11 }] }],
    ["native VLANs", { "native-vlan": 10 }],
  ] as const) {
    it(`has one gateway for everything while the ${what} differ`, () => {
      const rig = pairOf({}, {});
      const spread = rig.gateways();
      rig.node(1).reload({ lags: { 1: other } });
      assert.deepEqual(new Set(rig.run(5).gateways()), new Set([1]));
      assert.deepEqual(rig.node(1).view.lags.lag1?.systems[0]?.differ, ["gateway-algorithm"]);
      rig.node(1).reload({ lags: { 1: {} } });
      assert.deepEqual(rig.run(5).gateways(), spread);
    });
  }

  it("follows differing gateway maps where they agree, and the lowest number where they do not", () => {
    const map = (mine: number[], theirs: number[], own: number): object => ({
      "gateway-map": [
        { conversations: mine, systems: [own, 3 - own] },
        { conversations: theirs, systems: [3 - own, own] },
        { conversations: "all", systems: [2, 1] },
      ],
    });
    // Both want VLAN 10, neither wants VLAN 11, and both give VLAN 20 to system 1.
    const rig = pairOf(map([10, 20], [11], 1), map([10], [11, 20], 2));
    assert.deepEqual(
      rig.gateways(),
      VLANS.map((vlan) => (vlan >= 10 ? 1 : 2)),
    );
    assert.equal(rig.node(0).view.lags.lag1?.["gateway-mode"], "vectors");
  });

  it("shares the link map only while port algorithms and maps are equal", () => {
    const byVlan = { "port-algorithm": "c-vid" };
    const cases: [object, boolean][] = [
      [byVlan, true],
      [{}, false],
      [{ ...byVlan, "link-map": [{ conversations: [5], links: [2, 1] }] }, false],
      [{ ...byVlan, "service-map": [{ services: [10], conversation: 11 }] }, false],
      [byVlan, true],
    ];
    const rig = pairOf(byVlan, byVlan);
    const { gateway } = rig.node(0).lag();
    for (const [settings, shared] of cases) {
      rig.node(1).reload({ lags: { 1: settings } });
      for (const node of rig.run(5).nodes) assert.equal(node.lag().sharedLinkMap, shared);
    }
    assert.equal(rig.node(0).lag().gateway, gateway);
  });

  it("tells each system whether all others discard wrong conversations", () => {
    const rig = new Rig([1, 2, 3]).form();
    for (const index of [0, 1]) rig.node(index).report({ discardWrong: true });
    assert.deepEqual(
      rig.run(5).nodes.map((node) => node.lag().othersDiscardWrong),
      [false, false, true],
    );
  });

  it("keeps the partner of the lowest-numbered system that has active links", () => {
    const rig = new Rig([1, 2]).form();
    rig.node(1).report({ partner: { ...PARTNER, key: 8 } });
    rig.run(5);
    assert.match(rig.node(1).lag().hold ?? "", /different LACP partner.*key 8.*key 7.*system 1/);
    assert.equal(rig.node(0).lag().hold, null);
    assert.deepEqual(rig.node(0).lag().remotes[0]?.advert.activeLinks, []);
    rig.node(0).setLinks([]);
    assert.equal(rig.run(5).node(1).lag().hold, null);
    assert.deepEqual(rig.node(0).lag().remotes[0]?.advert.activeLinks, [2]);
  });

  for (const [what, settings, expected] of [
    ["by VLAN", { "native-vlan": 7 }, [1, 3]],
    ["by flow", { "gateway-algorithm": "flow-hash" }, [1, 3]],
    ["through a service map", { "gateway-service-map": [{ services: [10], conversation: 11 }] }, [1]],
  ] as const) {
    it(`tells a system without the LAG its gateways ${what}`, () => {
      const rig = new Rig([1, 2, 3], (index) => ({
        lags: { 1: {}, ...(index !== 1 && { 2: settings }) },
      })).form();
      assert.deepEqual(new Set(rig.gateways(rig.nodes, 2)), new Set(expected));
      assert.equal(rig.node(1).decisions?.foreignLags.get(2)?.length, 2);
      for (const index of [0, 2]) rig.node(index).reload({ lags: { 1: {} } });
      assert.equal(rig.run(5).node(1).decisions?.foreignLags.size, 0);
    });
  }

  it("shows both systems' values side by side, and marks those that differ", () => {
    const rig = pairOf({ vlans: [10, 11, 12] }, { vlans: [10], "port-algorithm": "c-vid" });
    rig.node(0).report({ mtu: 9000 });
    const { view } = rig.run(5).node(0);
    const text = render(view);
    assert.match(text, /^VLANs +10-12 +10 +MISMATCH$/m);
    assert.match(text, /^MTU +9000 +1500 +MISMATCH$/m);
    assert.match(text, /^port algorithm +unspecified +c-vid +MISMATCH$/m);
    assert.doesNotMatch(text, /^gateway algorithm/m);
    assert.match(render(view, true), /^gateway algorithm +c-vid +c-vid$/m);
    assert.match(text, /peer link right has MTU 1600, too small .* raise it to 9030/);
  });
});

describe("DRCP with 64 LAGs", () => {
  it("idles on one small PDU a second, with no new decisions or snapshots", () => {
    const rig = new Rig([1, 2], { lags: manyLags() }).form();
    const node = rig.node(0);
    const [start, decisions, revision] = [rig.now, node.decisions, node.core?.revision];
    const pdus = rig.run(10_000).node(0).pdusSince(start);
    assert.deepEqual([pdus.length, pdus.flatMap(({ items }) => items)], [10, []]);
    assert.equal(node.decisions, decisions);
    assert.equal(node.core?.revision, revision);
    assert.equal(node.lag(1).gateway?.systems, node.lag(64).gateway?.systems);
  });

  it("sends a change to all of them in two PDUs, and a change to one touches no other", () => {
    const rig = new Rig([1, 2], { lags: manyLags() }).form();
    rig.node(0).setLinks([]);
    assert.equal(rig.node(0).pdusSince(rig.now).length, 2);
    const untouched = rig.run(5).node(1).lag(2);
    rig.node(0).setLinks([1], [1]);
    assert.equal(rig.run(5).node(1).lag(2), untouched);
    assert.deepEqual(rig.node(1).lag(1).remotes[0]?.advert.activeLinks, [1]);
  });

  it("fits the largest vectors into 1280 octets, over a lossy link", () => {
    const vlans = Array.from({ length: 2000 }, (_, index) => 2 * index + 2);
    const options = (index: number): object => ({
      portal: { key: "secret" },
      lags: manyLags({ vlans, "gateway-disabled": index === 0 ? "even" : "odd" }),
    });
    const rig = new Rig([1, 2], options);
    rig.faults = { loss: 0.2, duplication: 0.1, jitter: 0 };
    assert.equal(rig.form().run(2000).node(1).view.state, "formed");
    assert.ok(rig.node(0).sent.every(({ frame }) => frame.length <= 1294));
    assert.deepEqual(rig.gateways(rig.nodes, 64), [2, 2, 1, 2, 1, 2, 1, 2, 1, 2]);
  });
});
