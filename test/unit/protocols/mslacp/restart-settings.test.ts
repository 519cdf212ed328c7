import assert from "node:assert/strict";
import { snapshotSchema } from "../../../../control/protocols/mslacp/snapshot.js";
import { Rack, type RackConfig } from "./rack.js";

/** The system priority that the partner hears from each system. */
function priorities(rack: Rack): unknown[] {
  return Object.values(rack.members("p1", "up")).map((member) => member["partner-system-priority"]);
}

function restartWith(rack: Rack, number: number, change: (config: RackConfig) => void): void {
  rack.machine(number).restartDaemon(100);
  rack.reload(number, change);
}

describe("an MSLACP daemon that restarts with another system priority", () => {
  const options = { systems: 3, portal: { "system-priority": 100 } };

  for (const [number, role, expected] of [
    [1, "master", 7],
    [2, "backup", 100],
  ] as const) {
    it(`does as a reload does on the ${role}`, () => {
      const [reloaded, restarted] = [Rack.formed(options), Rack.formed(options)];
      reloaded.reload(number, ({ portal }) => (portal["system-priority"] = 7));
      restartWith(restarted, number, ({ portal }) => (portal["system-priority"] = 7));
      for (const rack of [reloaded, restarted]) {
        rack.sim.run(6000);
        assert.deepEqual(priorities(rack), [expected, expected, expected]);
        assert.equal(rack.aggregated(), "s1 s2 s3");
        rack.assertDelivery();
      }
    });
  }

  it("keeps the one that it took over from an earlier master, if its own is unchanged", () => {
    const rack = Rack.formed({
      systems: 3,
      adjust: (number, { portal }) => (portal["system-priority"] = number),
    });
    rack.machine(1).crash();
    rack.sim.run(10_000);
    rack.disturbed();
    rack.machine(2).restartDaemon(100);
    rack.sim.run(5000);
    assert.deepEqual(rack.disturbed(), []);
  });

  it("reads a snapshot that does not record the setting", () => {
    const stored = JSON.stringify(
      Rack.formed(options).machine(1).system.snapshot().portal?.state,
      (key, value: unknown) => (key === "configuredPriority" ? undefined : value),
    );
    assert.ok(snapshotSchema.safeParse(JSON.parse(stored)).success);
  });
});
