import assert from "node:assert/strict";
import { choiceFor } from "../../../control/base/model/forwarding.js";
import { CONVERSATIONS, LIMITS } from "../../../control/base/model/limits.js";
import { EtherType } from "../../../control/base/wire/ethernet.js";
import { has } from "../../../control/protocols/lacp/pdu.js";
import { bond, type Box, portal, PORTAL_MAC, portalConfig, Rig } from "./rig.js";

function egresses(box: Box): unknown[] {
  return Array.from({ length: CONVERSATIONS }, (_, id) => choiceFor(box.lag().links, id));
}

function warningsOf(box: Box): unknown {
  const view = box.system.showPortal(0);
  return "warnings" in view ? view.warnings : undefined;
}

for (const protocol of ["drcp", "mslacp"] as const) {
  describe(`two systems joined by ${protocol}`, () => {
    it("look like one partner, and send by the other system only when they have no link", () => {
      const { rig, a, b, server, cables } = portal(protocol);
      assert.deepEqual(
        [...server.codes("e0", "e1"), server.member("e1")["partner-id"]],
        ["ok", "ok", PORTAL_MAC],
      );
      assert.equal(a.lag().links, a.lag().localLinks);
      cables[0].set(false);
      assert.deepEqual([a.lag().links.choices, a.lag().localLinks.choices], [[{ system: b.mac }], []]);
      rig.run(2000);
      rig.check = () => rig.assertNothingLost();
      cables[0].set(true);
      rig.run(100);
      assert.deepEqual(a.lag().links.choices, [{ member: "e0" }]);
    });

    for (const lag of [{}, { "port-algorithm": "c-vid" }]) {
      it(`drain and undrain with no frame sent in vain, with ${JSON.stringify(lag)}`, () => {
        const { rig, a, b, server } = portal(protocol, lag);
        rig.check = () => {
          rig.assertNothingLost();
          const sendsToA = b.lag().links.choices.some((egress) => "system" in egress);
          assert.ok(!sendsToA || a.sendsOn("e0"));
          assert.ok([a, b, server].every((box) => box.lag().links.choices.length > 0));
        };
        a.step({ kind: "drain", on: true });
        assert.equal(a.system.withdrawing, true);
        rig.run(400);
        assert.deepEqual(
          [...a.codes("e0"), a.collectsOn("e0"), a.system.withdrawing],
          ["drained", false, false],
        );
        a.restart();
        rig.run(3000);
        assert.deepEqual(a.codes("e0"), ["drained"]);
        a.step({ kind: "drain", on: false });
        rig.run(3000);
        assert.deepEqual(server.codes("e0", "e1"), ["ok", "ok"]);
      });
    }

    it("stop collecting for a drain even if the partner never hears of it", () => {
      const { rig, a, cables } = portal(protocol, { lacp: { rate: "slow" } });
      cables[0].mute = true;
      a.step({ kind: "drain", on: true });
      rig.run(2500);
      assert.equal(a.collectsOn("e0"), true);
      rig.run(500);
      assert.equal(a.collectsOn("e0"), false);
    });

    it("count min-links across the portal", () => {
      const { rig, a, b, cables } = portal(protocol, { "min-links": 2 });
      assert.deepEqual([...a.codes("e0"), ...b.codes("e0")], ["ok", "ok"]);
      cables[0].set(false);
      rig.run(1000);
      assert.deepEqual(b.codes("e0"), ["min-links"]);
      cables[0].set(true);
      rig.run(4000);
      assert.deepEqual([...a.codes("e0"), ...b.codes("e0")], ["ok", "ok"]);
    });

    it("count max-links across the portal", () => {
      const { rig, a, b, server, cables } = portal(protocol, { "max-links": 1 });
      assert.equal(server.lag().links.choices.length, 1);
      const [active, standby] = a.sendsOn("e0") ? [0, b] : [1, a];
      cables[active].set(false);
      rig.run(50);
      assert.deepEqual(standby.codes("e0"), ["ok"]);
    });

    it("open exactly one fallback port", () => {
      const { rig, a, b, server, cables } = portal(
        protocol,
        { lacp: { fallback: true } },
        { lacp: { mode: "off" } },
      );
      const open = (): boolean[] => [a.collectsOn("e0"), b.collectsOn("e0")];
      rig.check = () => assert.notDeepEqual(open(), [true, true]);
      assert.deepEqual(open(), [true, false]);
      assert.deepEqual(b.lag().links.choices, [{ system: a.mac }]);
      cables[0].set(false);
      rig.run(100);
      assert.deepEqual(open(), [false, true]);
      cables[0].set(true);
      rig.run(20_000);
      assert.deepEqual(open(), [false, true]);
      rig.check = () => undefined;
      server.reload(bond(["e0", "e1"]));
      rig.run(5000);
      assert.deepEqual(server.codes("e0", "e1"), ["ok", "ok"]);
    });

    it("restart one at a time, unnoticed", () => {
      const { rig, a, b, server } = portal(protocol, { "port-algorithm": "c-vid" });
      const seen = server.lag();
      for (const box of [a, b]) {
        const { forwarding } = box.system;
        box.running = false;
        rig.run(800);
        box.restart();
        assert.deepEqual(box.system.forwarding, forwarding);
        rig.run(5000);
        assert.deepEqual(box.system.forwarding, forwarding);
      }
      assert.equal(server.lag(), seen);
    });

    it("keep the fallback port open through a restart", () => {
      const { rig, a, b } = portal(protocol, { lacp: { fallback: true } }, { lacp: { mode: "off" } });
      rig.check = () => assert.deepEqual([a.sendsOn("e0"), b.sendsOn("e0")], [true, false]);
      for (const box of [a, b]) {
        box.restart();
        rig.run(5000);
      }
    });

    it("elect again before a fallback port joins another LAG", () => {
      const lacp = { fallback: true };
      const { rig, a, b } = portal(protocol, { lacp }, { lacp: { mode: "off" } });
      for (const id of [undefined, 2]) {
        a.reload(portalConfig(protocol, 1, { lacp, id }));
        rig.run(15_000);
        assert.deepEqual([a.collectsOn("e0"), b.collectsOn("e0")], [true, true]);
        a.reload(portalConfig(protocol, 1, { lacp }));
        assert.deepEqual([a.collectsOn("e0"), b.collectsOn("e0")], [false, true]);
      }
    });

    it("never claim to be in sync when a restart finds the lease gone", () => {
      const { rig, a } = portal(protocol);
      a.running = false;
      rig.run(4000);
      a.restart({ kind: "fenced" });
      assert.ok(a.lacpdus("e0", rig.now).every(({ pdu }) => !has(pdu.actor, "synchronization")));
    });

    it("keep their revisions while nothing happens", () => {
      const { rig, a } = portal(protocol);
      const { forwarding, revision } = a.system;
      rig.run(30_000);
      assert.equal(a.system.forwarding, forwarding);
      assert.equal(a.system.revision, revision);
    });

    it("close the links of a fenced system at once, and rejoin", () => {
      const { rig, a, server } = portal(protocol);
      a.running = false;
      rig.run(8000);
      a.running = true;
      a.step({ kind: "fenced" });
      assert.deepEqual([a.collectsOn("e0"), a.sendsOn("e0")], [false, false]);
      rig.run(20_000);
      assert.deepEqual(server.codes("e0", "e1"), ["ok", "ok"]);
    });

    it("carry on alone when the other leaves, or drops its portal in a reload", () => {
      for (const leave of [
        (box: Box) => box.step({ kind: "leave" }),
        (box: Box) => box.reload(bond(["e0"])),
      ]) {
        const { rig, a, b, server } = portal(protocol);
        rig.check = () => assert.equal(b.sendsOn("e0"), true);
        leave(a);
        rig.run(5000);
        assert.deepEqual(
          [server.lag().links.choices, b.system.forwarding.portal?.peers],
          [[{ member: "e1" }], []],
        );
      }
    });

    for (const [what, name, rest] of [
      ["a single port", "big", { ports: { big: {} } }],
      ["a local LAG", "local", { lags: { local: { members: ["big"] } } }],
      ["a host interface", "big", { "host-interfaces": { big: { vlan: 1 } } }],
    ] as const) {
      it(`warn of a peer link too small for ${what}, if it carries that traffic`, () => {
        const config = portalConfig(protocol, 1, {}, rest) as { portal: object };
        const box = new Rig().add(config);
        box.setLink("peer", { mtu: 1530 });
        box.setLink("big", { mtu: 1500 });
        assert.deepEqual(warningsOf(box), []);
        box.setLink("big", { mtu: 9000 });
        assert.deepEqual(warningsOf(box), [
          `peer link peer has MTU 1530, too small for full frames of ${name} (MTU 9000); raise it to 9030`,
        ]);
        box.reload({ ...config, portal: { ...config.portal, "carry-network": false } });
        assert.deepEqual(warningsOf(box), []);
      });
    }

    it("talk over one member of a peer link that is a LAG, until that fails", () => {
      const rig = new Rig();
      const lags = { lags: { peer: { members: ["p0", "p1"] }, bond: { id: 1, members: ["e0"] } } };
      const [a, b] = [1, 2].map((number) => rig.add(portalConfig(protocol, number, {}, lags)));
      const second = rig.connect([a, "p1"], [b, "p1"], { mtu: 9000 });
      rig.run(1000);
      rig.connect([a, "p0"], [b, "p0"], { mtu: 9000 });
      const used = (): string[] => {
        const frames = a.sent.splice(0).filter(({ frame }) => frame.readUInt16BE(12) === EtherType[protocol]);
        return [...new Set(frames.map((sent) => sent.interface))];
      };
      rig.run(15_000);
      assert.deepEqual([used(), a.lag("peer").vlans], [["p1"], "peer-link"]);
      rig.check = () => assert.deepEqual(a.system.forwarding.portal?.peers, [{ system: b.mac, via: "peer" }]);
      second.set(false);
      rig.run(15_000);
      assert.deepEqual(used(), ["p0"]);
    });

    describe("with a cable from a local LAG of one to the other", () => {
      function miscabled(far: object, carry: boolean): Box[] {
        const rig = new Rig();
        const [a, b] = [{}, far].map((settings, place) => {
          const lags = { stray: { members: ["x"], ...settings }, peer: { members: ["p"] } };
          const config = portalConfig(protocol, place + 1, {}, { lags }) as { portal: object };
          return rig.add({ ...config, portal: { ...config.portal, "carry-network": carry } });
        });
        rig.connect([a, "x"], [b, "x"]);
        rig.run(15_000);
        rig.connect([a, "p"], [b, "p"], { mtu: 9000 });
        rig.run(15_000);
        assert.deepEqual([...a.codes("p"), ...b.codes("p")], ["ok", "ok"]);
        return [a, b];
      }

      for (const [what, far, carry] of [
        ["a multi-chassis LAG", { id: 7 }, true],
        ["a multi-chassis LAG, though the peer link carries no network traffic", { id: 7 }, false],
        ["a local LAG", {}, true],
      ] as const) {
        it(`block the loop if it ends in ${what}`, () => {
          const boxes = miscabled(far, carry);
          assert.deepEqual(boxes[1].codes("x"), ["looped"]);
          assert.ok(boxes.every((box) => !box.sendsOn("x")));
        });
      }

      it("use it if it is what joins their network sides", () => {
        for (const box of miscabled({}, false)) assert.deepEqual(box.codes("x"), ["ok"]);
      });
    });

    it("forward to a LAG that only the other system has", () => {
      const { rig, a, b } = portal(protocol);
      a.reload(portalConfig(protocol, 1, {}, { lags: {} }));
      rig.run(5000);
      const { members, links } = a.lag("lag:1");
      assert.deepEqual([members, links.choices], [[], [{ system: b.mac }]]);
    });
  });
}

describe("an MSLACP system that has no identity yet", () => {
  it("does not blame a passive partner for its own silence", () => {
    const rig = new Rig();
    const a = rig.add(portalConfig("mslacp", 1));
    rig.connect([a, "e0"], [rig.add(bond(["e0"], { lacp: { mode: "passive" } })), "e0"]);
    rig.run(5000);
    assert.deepEqual([a.lacpdus("e0"), a.codes("e0")], [[], ["portal"]]);
  });
});

describe("a DRCP portal with a port algorithm", () => {
  const byVlan = { "port-algorithm": "c-vid", "discard-wrong-conversation": "auto" };

  it("uses one link map across both systems and the partner", () => {
    const { a, b, server } = portal("drcp", byVlan, byVlan);
    const onFirst = (box: Box, egress: object): boolean[] =>
      egresses(box).map((choice) => JSON.stringify(choice) === JSON.stringify(egress));
    assert.deepEqual(onFirst(a, { member: "e0" }), onFirst(b, { system: a.mac }));
    assert.deepEqual(onFirst(a, { member: "e0" }), onFirst(server, { member: "e0" }));
    assert.deepEqual(
      [a, b, server].map((box) => box.lag().discardWrong),
      [true, true, true],
    );
  });

  it("advertises Unspecified and drops nothing when the systems' maps differ", () => {
    const { rig, a, server } = portal("drcp", byVlan, byVlan);
    a.reload(portalConfig("drcp", 1, { ...byVlan, "link-map": [{ conversations: "all", links: [2] }] }));
    rig.run(3000);
    assert.deepEqual(
      [...server.codes("e0", "e1"), server.member("e1")["partner-lacp-version"]],
      ["ok", "ok", 1],
    );
    assert.deepEqual(egresses(a), Array(CONVERSATIONS).fill({ member: "e0" }));
    assert.deepEqual([a.lag().discardWrong, server.lag().discardWrong], [false, false]);
  });
});

describe("a DRCP portal with more LAGs than one system can hold", () => {
  const lags = (count: number, firstId: number): object => ({
    lags: Object.fromEntries(
      Array.from({ length: count }, (_, n) => [`lag${n}`, { id: firstId + n, members: [`e${n}`] }]),
    ),
  });

  it("says which are left out, and takes them in when there is room", () => {
    const rig = new Rig();
    const a = rig.add(portalConfig("drcp", 1, {}, lags(LIMITS.lags - 2, 1)));
    const b = rig.add(portalConfig("drcp", 2, {}, lags(3, 1001)));
    const hasLast = (): boolean =>
      a.system.forwarding.ports.some((port) => port.kind === "lag" && port.id === 1003);
    rig.connect([a, "peer"], [b, "peer"], { mtu: 9000 });
    rig.run(100);
    const warning = "other systems' LAGs from id 1003 up are beyond this system's limit of 256 LAGs";
    assert.deepEqual([warningsOf(a), hasLast()], [[warning], false]);
    assert.equal(a.notices.filter(({ message }) => message === warning).length, 1);
    a.reload(portalConfig("drcp", 1, {}, lags(LIMITS.lags - 3, 1)));
    assert.deepEqual([warningsOf(a), hasLast()], [[], true]);
  });
});
