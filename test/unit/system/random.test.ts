import assert from "node:assert/strict";
import fc from "fast-check";
import { encodeLacpdu } from "../../../control/protocols/lacp/pdu.js";
import { slowFrame } from "../../../control/protocols/lacp/slow-protocols.js";
import { backToBack, bond, type Box, portal } from "./rig.js";

const numRuns = Math.ceil(Number(process.env.XLAG_FUZZ_RUNS ?? 1000) / 100);
const pause = fc.constantFrom(0, 1, 2, 3, 50, 210, 400, 1100, 3500);

/** The last withdrawal has to wait for the rate limit, and meanwhile the partner starts to send. */
const RATE_LIMITED_DRAIN: ["drain" | "undrain", number, number][] = [
  ["drain", 1, 1100],
  ["undrain", 1, 0],
  ["drain", 1, 400],
];

function schedule<const Action>(...actions: Action[]): fc.Arbitrary<[Action, number, number][]> {
  return fc.array(fc.tuple(fc.constantFrom(...actions), fc.nat(1), pause), { minLength: 8, maxLength: 20 });
}

function assertRateLimit(box: Box, name: string): void {
  const times = box.lacpdus(name).map(({ at }) => at);
  times.slice(3).forEach((at, index) => assert.ok(at - times[index] >= 1000, `a fourth LACPDU at ${at}`));
}

describe("LAGs under random events", function () {
  this.timeout(20_000 * numRuns);

  it("keep to the rate limit, give a reason for every idle member, and recover", () => {
    const settings = fc.record({
      lacp: fc.record({ rate: fc.constantFrom("fast", "slow"), fallback: fc.boolean() }),
      "min-links": fc.constantFrom(1, 2),
      "wait-to-restore": fc.constantFrom(0, 2),
      "port-algorithm": fc.constantFrom("unspecified", "c-vid"),
    });
    const actions = schedule("cut", "mend", "one end down", "mute", "unmute", "reload");
    const property = fc.property(settings, settings, actions, (left, right, steps) => {
      const { rig, a, b, names, cables } = backToBack({ ...left }, { ...right });
      for (const [action, which, wait] of steps) {
        if (action === "cut" || action === "mend") cables[which].set(action === "mend");
        if (action === "one end down") a.setLink(names[which], { up: false });
        if (action === "mute" || action === "unmute") cables[which].mute = action === "mute";
        if (action === "reload") a.reload(bond(names, which === 0 ? left : right));
        rig.run(wait);
        for (const name of names) assert.equal(a.member(name).reason === null, a.sendsOn(name));
      }
      for (const cable of cables) cable.mute = false;
      for (const cable of cables) cable.set(true);
      rig.run(40_000);
      assert.deepEqual([...a.codes(...names), ...b.codes(...names)], Array(4).fill("ok"));
      for (const name of names) assertRateLimit(a, name);
    });
    fc.assert(property, { seed: 3, numRuns: 3 * numRuns });
  });

  for (const protocol of ["drcp", "mslacp"] as const) {
    it(`never send in vain through drains and restarts at any moment, with ${protocol}`, () => {
      const property = fc.property(schedule("drain", "undrain", "restart"), (steps) => {
        const { rig, a, b, server } = portal(protocol);
        rig.check = () => {
          for (const [box, name] of [
            [a, "e0"],
            [b, "e1"],
          ] as const) {
            assert.ok(!server.sendsOn(name) || box.collectsOn("e0"), `${box.mac} drops at ${rig.now}`);
            assert.ok(!box.sendsOn("e0") || server.collectsOn(name), `the server drops at ${rig.now}`);
          }
        };
        for (const [action, which, wait] of steps) {
          const box = which === 0 ? a : b;
          if (action === "restart") box.restart();
          else box.step({ kind: "drain", on: action === "drain" });
          rig.run(wait);
        }
        for (const box of [a, b]) box.step({ kind: "drain", on: false });
        rig.run(5000);
        assert.deepEqual(server.codes("e0", "e1"), ["ok", "ok"]);
      });
      fc.assert(property, { seed: 4, numRuns, examples: [[RATE_LIMITED_DRAIN]] });
    });

    it(`survive a partner's LACPDUs with any field changed, also across a restart, with ${protocol}`, () => {
      const damage = fc.array(fc.tuple(fc.nat(101), fc.constantFrom(0, 1, 2, 0x3b, 0xff)), { maxLength: 4 });
      const property = fc.property(
        fc.array(fc.tuple(damage, fc.boolean(), pause), { minLength: 8 }),
        (steps) => {
          const byVlan = { "port-algorithm": "c-vid" };
          const { rig, a, server } = portal(protocol, byVlan, byVlan);
          for (const [octets, restart, wait] of steps) {
            const payload = encodeLacpdu(server.lacpdus("e0").at(-1)!.pdu);
            for (const [offset, value] of octets) payload[offset] = value;
            a.step({ kind: "frame", interface: "e0", frame: slowFrame(server.mac, payload) });
            if (restart) a.restart();
            rig.run(wait);
            assert.equal(a.member("e0").reason === null, a.sendsOn("e0"));
          }
          rig.run(40_000);
          assert.deepEqual(server.codes("e0", "e1"), ["ok", "ok"]);
        },
      );
      fc.assert(property, { seed: 6, numRuns });
    });

    it(`never open two fallback ports, and end with one, with ${protocol}`, () => {
      const property = fc.property(schedule("cut", "mend", "drain", "undrain", "restart"), (steps) => {
        const lacp = { fallback: true, "fallback-timeout": 0 };
        const { rig, a, b, cables } = portal(protocol, { lacp }, { lacp: { mode: "off" } });
        const open = (): number => [a, b].filter((box) => box.collectsOn("e0")).length;
        rig.check = () => assert.ok(open() < 2);
        for (const [action, which, wait] of steps) {
          const box = which === 0 ? a : b;
          if (action === "restart") box.restart();
          else if (action === "cut" || action === "mend") cables[which].set(action === "mend");
          else box.step({ kind: "drain", on: action === "drain" });
          rig.run(wait);
        }
        for (const box of [a, b]) box.step({ kind: "drain", on: false });
        for (const cable of cables) cable.set(true);
        rig.run(5000);
        assert.equal(open(), 1);
      });
      fc.assert(property, { seed: 5, numRuns });
    });
  }
});
