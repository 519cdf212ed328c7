/** The simulator's invariants are worth something only if they catch the faults that release 0.1.0 had. */
import assert from "node:assert/strict";
import {
  type Protocol,
  runSchedules,
  type ScheduleOptions,
} from "../../control/tools/sim/schedules/schedule.js";
import { type Invariant, Violation } from "../../control/tools/sim/world.js";
import { OLD_CORE } from "./support/core.js";

/** A seed's run changes with the simulator, so each case may try several. */
const SEEDS = Array.from({ length: 20 }, (_, index) => index + 2);
/** A fault that disturbs nothing, which leaves the stations' moves. */
const CALM: ScheduleOptions = { only: ["reorder"] };
const VLANS: ScheduleOptions = { only: ["vlans"], learning: false };

const FAULTS: [string, Protocol, ScheduleOptions, Invariant[]][] = [
  ["shares no addresses", "drcp", CALM, ["flooded", "undelivered"]],
  ["clears the FDB of one system only", "mslacp", CALM, ["undelivered"]],
  ["mixes a LAG's unequal VLANs", "drcp", VLANS, ["undelivered", "leaked"]],
  ["mixes a LAG's unequal VLANs", "mslacp", VLANS, ["undelivered", "leaked"]],
  [
    "takes a slow keepalive for death",
    "mslacp",
    { only: ["keepalive-delay", "cut"], learning: false },
    ["false-verdict"],
  ],
  [
    "lets a stray cable loop",
    "drcp",
    { only: ["stray"], learning: false },
    ["loop", "reflection", "duplicate"],
  ],
];

describe("random schedules, run on the cores of release 0.1.0", () => {
  for (const [fault, protocol, options, invariants] of FAULTS) {
    it(`find that it ${fault} under ${protocol}`, () => {
      const coreOf = (name: string) => (/^s\d+$/.test(name) ? OLD_CORE : undefined);
      const found = SEEDS.some((seed) => {
        const { failure } = runSchedules(protocol, seed, { ...options, coreOf });
        if (failure !== null && !(failure instanceof Violation)) throw failure;
        return failure !== null && invariants.includes(failure.invariant);
      });
      assert.ok(found);
    }).timeout(300_000);
  }
});
