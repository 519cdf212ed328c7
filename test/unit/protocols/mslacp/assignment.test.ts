import assert from "node:assert/strict";
import fc from "fast-check";
import { type Candidate, planPorts } from "../../../../control/protocols/mslacp/assignment.js";
import { Forced, type PortStatus } from "../../../../control/protocols/mslacp/packets.js";
import { forcedNames } from "../../../../control/protocols/mslacp/view.js";

interface Sketch extends Partial<PortStatus> {
  index?: number;
  priority?: number;
  usable?: boolean;
  distributing?: boolean;
  partnerKey?: number;
  /** The number that the port says it has. */
  has?: number;
  /** The number that this master gave it. */
  given?: number;
}

/** The systems' MACs end alike, so that all want the same port numbers. */
function port(sketch: Sketch, system: number): Candidate {
  const {
    index = 1,
    priority = 100,
    usable = true,
    distributing = false,
    partnerKey = 1,
    has,
    given,
    ...link
  } = sketch;
  const numbered = (number?: number) => (number === undefined ? undefined : { number, priority, forced: 0 });
  const status = { enabled: true, up: true, fullDuplex: true, speed: 10_000, pointToPoint: true, ...link };
  const partner = { priority: 1, mac: "02:00:00:00:ff:ff" };
  return {
    system: `02:00:00:00:${system.toString(16).padStart(2, "0")}:3f`,
    report: { index, priority, status, usable, distributing, assigned: numbered(has) ?? null },
    partner: { system: partner, key: partnerKey, portPriority: 0, portNumber: 1, state: 0 },
    previous: numbered(given),
  };
}

function plan(sketches: Sketch[], maxLinks?: number, partner: string | null = null) {
  const ports = sketches.map(port);
  const { assignments } = planPorts(ports, maxLinks, partner);
  return ports.map((candidate) => assignments.get(candidate) ?? assert.fail("a port has no assignment"));
}

function forced(...args: Parameters<typeof plan>): string[] {
  return plan(...args).map((assignment) => forcedNames(assignment.forced).join());
}

describe("the MSLAG master's plan", () => {
  it("settles a contested port number for its own earlier choice, then for a port in use", () => {
    const numbers = plan([
      { has: 5, distributing: true },
      { given: 5 },
      { has: 6 },
      { has: 6, distributing: true },
    ]);
    assert.deepEqual(
      numbers.map(({ number }) => number),
      [64513, 5, 2, 6],
    );
  });

  it("puts the ports with the worst priority in standby, and those that cannot be used yet", () => {
    const ports = [{ priority: 3 }, { priority: 1 }, { priority: 0, usable: false }, { priority: 2 }];
    assert.deepEqual(forced(ports, 2), ["standby", "", "standby", ""]);
    assert.deepEqual(forced(ports), ["", "", "", ""]);
  });

  it("marks speed, duplex and medium errors, and counts none of them toward the limit", () => {
    const ports = [
      { priority: 1, fullDuplex: false, speed: 1000 },
      { priority: 2, pointToPoint: false, speed: 1000 },
      { priority: 3, speed: 1000 },
      { priority: 4 },
      { priority: 5, speed: 0 },
    ];
    assert.deepEqual(forced(ports, 2), ["error,duplex", "error,medium", "", "error,speed", ""]);
  });

  it("prefers the faster of two ports with the same priority", () => {
    assert.deepEqual(forced([{ speed: 1000 }, {}]), ["error,speed", ""]);
  });

  it("does not let a miscabled port take the MSLAG from its partner", () => {
    const stray = { priority: 1, partnerKey: 2, speed: 0 };
    assert.deepEqual(forced([stray, { distributing: true }]), ["error,partner", ""]);
    assert.deepEqual(forced([{ ...stray, distributing: true }, {}], 9, "1/02:00:00:00:ff:ff/1"), [
      "error,partner",
      "",
    ]);
    assert.deepEqual(forced([stray, { usable: false }]), ["", "error,partner"]);
  });

  it("gives distinct numbers, fills the limit exactly, and leaves its own result alone", () => {
    const sketch = fc.record({
      index: fc.constantFrom(1, 2, 1023),
      priority: fc.nat(2),
      usable: fc.boolean(),
      has: fc.constantFrom(undefined, 1, 64513, 65535),
    });
    const property = fc.property(
      fc.array(sketch, { maxLength: 64, size: "max" }),
      fc.integer({ min: 1, max: 8 }),
      (sketches, limit) => {
        const first = plan(sketches, limit);
        assert.equal(new Set(first.map(({ number }) => number)).size, sketches.length);
        assert.ok(first.every(({ number }) => number >= 1 && number <= 65535));
        const active = first.filter((assignment) => assignment.forced !== Forced.standby);
        assert.equal(active.length, Math.min(limit, sketches.filter(({ usable }) => usable).length));
        const byNewMaster = plan(
          sketches.map((each, position) => ({ ...each, has: first[position].number })),
          limit,
        );
        assert.deepEqual(byNewMaster, first);
      },
    );
    fc.assert(property, { seed: 1, numRuns: 100 });
  });
});
