import assert from "node:assert/strict";
import type { Event } from "../../../control/base/model/events.js";
import { encodeEthernet, EtherType } from "../../../control/base/wire/ethernet.js";
import { render } from "../../../control/cli/show/lags.js";
import { configFrom } from "../../../control/config/load.js";
import { has } from "../../../control/protocols/lacp/pdu.js";
import { System } from "../../../control/system/system.js";
import { backToBack, bond, portal, Rig } from "./rig.js";

describe("a stand-alone system", () => {
  describe("limits on links", () => {
    it("withdraws the LAG below min-links, and brings it back with the limit at both ends", () => {
      const { rig, a, b, names, cables } = backToBack({ "min-links": 2 }, { "min-links": 2 });
      rig.run(3000);
      cables[0].set(false);
      rig.run(10_000);
      assert.deepEqual(a.codes(...names), ["link-down", "min-links"]);
      assert.deepEqual([a.lag().links.choices, b.lag().links.choices], [[], []]);
      cables[0].set(true);
      rig.run(1100);
      assert.deepEqual([...a.codes(...names), ...b.codes(...names)], Array(4).fill("ok"));
    });

    it("recovers when two ends with min-links have each lost a different link", () => {
      const { rig, a, b, names, cables } = backToBack({ "min-links": 2 }, { "min-links": 2 });
      rig.run(5000);
      a.setLink("e0", { up: false });
      b.setLink("e1", { up: false });
      rig.run(1500);
      for (const cable of cables) cable.set(true);
      rig.run(5000);
      assert.deepEqual([...a.codes(...names), ...b.codes(...names)], Array(4).fill("ok"));
    });

    it("does not count a link that the partner has withdrawn", () => {
      const { rig, a, server } = portal("drcp", {}, { "min-links": 2 });
      a.step({ kind: "drain", on: true });
      rig.run(1000);
      assert.deepEqual(server.codes("e0", "e1"), ["partner-out-of-sync", "min-links"]);
      a.step({ kind: "drain", on: false });
      rig.run(2000);
      assert.deepEqual(server.codes("e0", "e1"), ["ok", "ok"]);
    });

    it("replaces a link that the partner has withdrawn with one that stands by", () => {
      const { rig, a, server } = portal("drcp", {}, { "max-links": 1 });
      a.step({ kind: "drain", on: true });
      rig.run(300);
      assert.deepEqual(server.codes("e0", "e1"), ["partner-out-of-sync", "ok"]);
    });

    it("keeps the best links under max-links, and reverts without a gap", () => {
      const { rig, a, names, cables } = backToBack({ "max-links": 1, links: { e1: { priority: 1 } } });
      rig.run(5000);
      assert.deepEqual(a.codes(...names), ["max-links", "ok"]);
      cables[1].set(false);
      rig.run(5);
      assert.deepEqual(a.codes(...names), ["ok", "link-down"]);
      rig.run(2000);
      rig.check = () => {
        assert.ok(a.lag().links.choices.length > 0);
        assert.ok(!rig.boxes[1].sendsOn("e0") || a.collectsOn("e0"));
      };
      cables[1].set(true);
      rig.run(3000);
      assert.deepEqual(a.codes(...names), ["max-links", "ok"]);
    });

    it("does not offer a link that stands by when its partner falls silent", () => {
      const { rig, a, cables } = backToBack({ "max-links": 1 });
      rig.run(5000);
      const since = rig.now;
      cables[1].mute = true;
      rig.run(4000);
      assert.deepEqual(a.codes("e1"), ["partner-expired"]);
      assert.ok(a.lacpdus("e1", since).every(({ pdu }) => !has(pdu.actor, "synchronization")));
    });

    it("leaves out the same links at both ends", () => {
      const { rig, a, b, names } = backToBack(
        { "max-links": 1, links: { e1: { priority: 1 } } },
        { "max-links": 1, links: { e0: { priority: 1 } } },
      );
      rig.run(3000);
      assert.deepEqual([...a.codes(...names), ...b.codes(...names)], ["max-links", "ok", "max-links", "ok"]);
    });
  });

  describe("wait-to-restore", () => {
    it("does not delay the start, and begins again with every flap", () => {
      const { rig, a, cables } = backToBack({ "wait-to-restore": 10 });
      rig.run(100);
      assert.deepEqual(a.codes("e0"), ["ok"]);
      for (let flap = 0; flap < 2; flap++) {
        cables[0].set(false);
        cables[0].set(true);
        rig.run(9999);
        assert.deepEqual(a.codes("e0"), ["wait-to-restore"]);
      }
      rig.run(10);
      assert.deepEqual(a.codes("e0"), ["ok"]);
    });

    it("ends early when the LAG has no other link", () => {
      const { rig, a, cables } = backToBack({ "wait-to-restore": 300 });
      rig.run(3000);
      cables[0].set(false);
      cables[0].set(true);
      rig.run(3000);
      cables[1].set(false);
      rig.run(10);
      assert.deepEqual(a.codes("e0"), ["ok"]);
    });
  });

  it("opens one port in fallback, and closes it for a partner that speaks", () => {
    const { rig, a, b, names } = backToBack(
      { lacp: { fallback: true }, "min-links": 2 },
      { lacp: { mode: "off" } },
    );
    rig.run(4999);
    assert.deepEqual(a.lag().links.choices, []);
    rig.run(1);
    assert.deepEqual(a.codes(...names), ["ok", "fallback-elsewhere"]);
    assert.deepEqual([a.collectsOn("e0"), a.collectsOn("e1")], [true, false]);
    b.reload(bond(names));
    rig.run(3000);
    assert.deepEqual([...a.codes(...names), a.system.showLags(rig.now).bond.fallback], ["ok", "ok", false]);
  });

  it("withdraws a LAG while all of its tracked uplinks are down", () => {
    const rig = new Rig();
    const a = rig.add({
      lags: { bond: { members: ["e0"], track: ["up0", "core"] }, core: { members: ["e1"] } },
      ports: { up0: {} },
    });
    const b = rig.add({ lags: { bond: { members: ["e0"] }, core: { members: ["e1"] } } });
    rig.connect([a, "e0"], [b, "e0"]);
    const core = rig.connect([a, "e1"], [b, "e1"]);
    rig.run(3000);
    assert.deepEqual(a.codes("e0"), ["ok"]);
    core.set(false);
    rig.run(10);
    assert.deepEqual([...a.codes("e0"), ...b.codes("e0")], ["uplinks-down", "partner-out-of-sync"]);
    a.setLink("up0", { up: true });
    rig.run(1100);
    assert.deepEqual(a.codes("e0"), ["ok"]);
  });

  it("gives a host interface carrier while its VLAN leads somewhere, and static entries", () => {
    const box = new Rig().add({
      ports: { e0: { vlans: [10] } },
      "host-interfaces": { lan10: { vlan: 10, "anycast-mac": "02:00:00:00:aa:aa" }, lan20: { vlan: 20 } },
    });
    const carriers = (): boolean[] =>
      box.system.forwarding.ports.flatMap((port) => (port.kind === "host" ? port.carrier : []));
    assert.deepEqual(carriers(), [false, false]);
    box.setLink("e0", { up: true });
    assert.deepEqual(carriers(), [true, false]);
    box.setLink("lan10", { mac: "02:00:00:00:10:01" });
    box.setLink("lan10", { mac: "02:00:00:00:10:02" });
    assert.deepEqual(box.system.showFdb(), [
      { mac: "02:00:00:00:10:02", vlan: 10, port: "lan10", static: true },
      { mac: "02:00:00:00:aa:aa", vlan: 10, port: "lan10", static: true },
    ]);
  });

  it("ignores and counts portal frames", () => {
    const { rig, a } = backToBack();
    const header = { destination: "01:80:c2:00:00:03", source: a.mac, vlan: null, payload: Buffer.alloc(0) };
    a.step({
      kind: "frame",
      interface: "e0",
      frame: encodeEthernet({ ...header, etherType: EtherType.drcp }),
    });
    const view = a.system.showPortal(rig.now);
    assert.deepEqual([view.state, view.error, view["misplaced-frames"]], ["stand-alone", null, { e0: 1 }]);
  });

  it("changes neither its forwarding state nor its revision while nothing happens", () => {
    const { rig, a } = backToBack();
    rig.run(10_000);
    const { forwarding, revision } = a.system;
    rig.run(120_000);
    assert.equal(a.system.forwarding, forwarding);
    assert.equal(a.system.revision, revision);
  });

  it("reads the LACPDUs that queued up during a stall before it times the partner out", () => {
    const { rig, a, b, names } = backToBack();
    rig.run(3000);
    const frames = names.map((name): Event => {
      const { frame } = b.sent.findLast((sent) => sent.interface === name && sent.frame[13] === 0x09)!;
      return { kind: "frame", interface: name, frame };
    });
    rig.now += 5000;
    a.step({ kind: "tick" }, ...frames);
    assert.deepEqual(a.codes(...names), ["ok", "ok"]);
  });

  it("tells the partner at once when it leaves, whatever the rate limit", () => {
    const { rig, a, b, names } = backToBack();
    rig.run(10);
    a.step({ kind: "leave" });
    rig.run(1);
    assert.deepEqual([a.codes(...names), b.lag().links.choices], [["leaving", "leaving"], []]);
  });

  describe("reload", () => {
    it("leaves a LAG undisturbed when another is added before it", () => {
      const { rig, a, names } = backToBack();
      rig.run(3500);
      const [port, since] = [a.lag(), rig.now];
      const before = a.lacpdus("e1").at(-1)?.pdu;
      a.reload({ lags: { added: { members: ["x0"] }, bond: { members: names } } });
      rig.run(3000);
      assert.equal(a.lag(), port);
      assert.deepEqual(
        a.lacpdus("e1", since).map(({ pdu }) => pdu),
        Array(3).fill(before),
      );
    });

    it("tells the partner of a removed member, and keeps the numbers of the others", () => {
      const { rig, a, b } = backToBack();
      rig.run(3000);
      a.reload(bond(["e1", "e2"]));
      rig.run(1);
      assert.deepEqual(b.lag().links.choices, [{ member: "e1" }]);
      assert.deepEqual(
        ["e1", "e2"].map((name) => a.member(name)["link-number"]),
        [2, 1],
      );
    });

    it("changes the rate without a timeout", () => {
      const { rig, a, names } = backToBack({ lacp: { rate: "slow" } });
      rig.run(10_000);
      rig.check = () => assert.equal(a.lag().links.choices.length, 2);
      for (const rate of ["fast", "slow"]) {
        a.reload(bond(names, { lacp: { rate } }));
        rig.run(40_000);
      }
    });

    it("waits the long timeout from the moment that it asks for the slow rate", () => {
      const { rig, a, names } = backToBack();
      rig.run(10_500);
      rig.check = () => assert.equal(a.lag().links.choices.length, 2);
      a.reload(bond(names, { lacp: { rate: "slow" } }));
      rig.run(40_000);
    });

    it("renegotiates under a new system MAC", () => {
      const { rig, a, b, names } = backToBack();
      rig.run(3000);
      const { revision } = a.system;
      a.reload({ ...bond(names), system: { mac: "02:00:00:00:77:77" } });
      rig.run(5000);
      assert.deepEqual(
        [b.member("e0")["partner-id"], ...b.codes(...names)],
        ["02:00:00:00:77:77", "ok", "ok"],
      );
      assert.ok(a.system.revision > revision);
    });
  });

  describe("restart", () => {
    it("repeats the last LACPDU and the forwarding state", () => {
      const { rig, a, b } = backToBack({ "port-algorithm": "c-vid" }, { "port-algorithm": "c-vid" });
      rig.run(5500);
      const [forwarding, partnerPort, last] = [a.system.forwarding, b.lag(), a.lacpdus("e0").at(-1)?.pdu];
      a.running = false;
      rig.run(2000);
      a.restart();
      assert.deepEqual(a.system.forwarding, forwarding);
      assert.deepEqual(a.lacpdus("e0").at(-1), { at: rig.now, pdu: last });
      rig.run(10_000);
      assert.equal(b.lag(), partnerPort);
    });

    it("does not reopen a link that failed, vanished or flapped meanwhile", () => {
      const { rig, a, names, cables } = backToBack({}, {}, 4);
      rig.run(5000);
      const snapshot = a.system.snapshot();
      a.running = false;
      cables[0].set(false);
      const link = (name: string, up: boolean): Event => ({
        kind: "link",
        interface: name,
        status: { ...a.links.get(name)!, up },
      });
      const options = { config: a.config, mac: a.mac, hostname: "a", random: Math.random, now: rig.now };
      a.system = new System({ ...options, restored: { snapshot, fdb: [] } });
      a.running = true;
      a.step(link("e0", false), link("e2", false), link("e2", true), link("e3", true));
      assert.deepEqual(a.codes(...names), ["link-down", "absent", "listening", "ok"]);
      assert.deepEqual(
        names.map((name) => a.collectsOn(name)),
        [false, false, false, true],
      );
      assert.equal(has(a.lacpdus("e2").at(-1)!.pdu.actor, "synchronization"), false);
    });

    it("listens afresh on a fallback port that flapped meanwhile", () => {
      const { rig, a } = backToBack({ lacp: { fallback: true } }, { lacp: { mode: "off" } }, 1);
      rig.run(6000);
      const status = a.links.get("e0")!;
      a.restart({ kind: "link", interface: "e0", status: { ...status, up: false } });
      assert.deepEqual([...a.codes("e0"), a.collectsOn("e0")], ["listening", false]);
      rig.run(5000);
      assert.deepEqual(a.codes("e0"), ["ok"]);
    });

    it("keeps a LAG closed whose tracked uplinks are down", () => {
      const { rig, a, names } = backToBack();
      a.reload({ ...bond(names, { track: ["up0"] }), ports: { up0: {} } });
      rig.run(5000);
      const { forwarding } = a.system;
      a.restart();
      assert.deepEqual(a.system.forwarding, forwarding);
    });

    it("refuses a snapshot that is damaged or of another version", () => {
      const { a } = backToBack();
      const good = a.system.snapshot();
      const options = { config: configFrom({}), mac: a.mac, hostname: "a", random: Math.random, now: 0 };
      for (const snapshot of [null, { ...good, version: 2 }, { ...good, lags: [{ name: "bond" }] }]) {
        assert.throws(
          () => new System({ ...options, restored: { snapshot, fdb: [] } }),
          /saved state is not valid/,
        );
      }
    });
  });

  it("logs the last state of a link that flapped faster than the log allows", () => {
    const { rig, a, cables } = backToBack({ lacp: { mode: "off" } }, { lacp: { mode: "off" } });
    for (let flap = 0; flap < 40; flap++) for (const up of [false, true]) cables[0].set(up);
    const last = (): string => a.notices.findLast(({ subject }) => subject === "e0")!.message;
    for (const up of [false, true]) {
      cables[0].set(up);
      rig.run(1000);
      assert.match(last(), up ? /^forwarding/ : /^not forwarding/);
    }
  });

  it("shows a reason and a remedy for a member that does not forward", () => {
    const { rig, a, cables } = backToBack();
    rig.run(3000);
    cables[1].set(false);
    assert.deepEqual(render(a.system.showLags(rig.now)).split("\n"), [
      "bond: up, local, LACP active, fast, as 02:00:00:00:00:01 key 32769",
      "  MEMBER  LINK  STATE       NUMBER  PARTNER            KEY    PORT",
      "  e0      up    forwarding  1       02:00:00:00:00:02  32769  1",
      "  e1      down  blocked     2       -                  -      -",
      "  e1: the link is down",
      "      remedy: check the cable, and that both ends are up",
    ]);
    assert.deepEqual(
      a.notices.findLast(({ level }) => level === "warn"),
      {
        kind: "notice",
        level: "warn",
        subject: "e1",
        message: "not forwarding in bond: the link is down",
      },
    );
  });
});
