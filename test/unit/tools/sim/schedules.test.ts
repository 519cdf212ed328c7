import assert from "node:assert/strict";
import type { ForwardingState, LagPort } from "../../../../control/base/model/forwarding.js";
import { CONVERSATIONS } from "../../../../control/base/model/limits.js";
import {
  type Protocol,
  runSchedules,
  SCHEDULES_PER_SEED,
} from "../../../../control/tools/sim/schedules/schedule.js";
import { type Invariant, Violation } from "../../../../control/tools/sim/world.js";

type Tamper = (state: ForwardingState) => ForwardingState;

/** 63 and 28 leave only probes to cross a full queue, and 107 moves a host while a flood waits in one. */
const SEEDS: Record<Protocol, number[]> = { drcp: [1, 2, 3, 4, 5, 63, 107], mslacp: [2, 3, 28] };

function onPortalLags(change: (lag: LagPort, state: ForwardingState) => Partial<LagPort>): Tamper {
  return (state) => ({
    ...state,
    ports: state.ports.map((port) =>
      port.kind === "lag" && port.id !== null ? { ...port, ...change(port, state) } : port,
    ),
  });
}

describe("random schedules", () => {
  for (const protocol of ["drcp", "mslacp"] as const) {
    for (const seed of SEEDS[protocol]) {
      it(`keeps the invariants under ${protocol}, seed ${seed}`, () => {
        const { failure, schedules } = runSchedules(protocol, seed);
        assert.ifError(failure);
        assert.equal(schedules, SCHEDULES_PER_SEED);
      }).timeout(300_000);
    }
  }
});

describe("planted faults", () => {
  const classifier = { algorithm: "c-vid", serviceMap: null } as const;
  const picks = new Uint8Array(CONVERSATIONS);
  const planted: [Invariant, string, Protocol, Tamper][] = [
    [
      "two-gateways",
      "every system takes every conversation",
      "drcp",
      onPortalLags((_, { system }) => ({ gateway: { classifier, systems: { choices: [system], picks } } })),
    ],
    [
      "undelivered",
      "no system takes any conversation",
      "drcp",
      onPortalLags(() => ({ gateway: { classifier, systems: { choices: [], picks } } })),
    ],
    ["reflection", "systems take a shared LAG for their own", "mslacp", onPortalLags(() => ({ id: null }))],
  ];
  for (const [invariant, fault, protocol, tamper] of planted) {
    it(`finds "${invariant}" when ${fault}`, () => {
      const found = SEEDS[protocol].some((seed) => {
        const seen = new Set<Invariant>();
        const stopAtIt = (violation: Violation): void => {
          if (seen.add(violation.invariant).has(invariant)) throw violation;
        };
        return (
          runSchedules(protocol, seed, { tamper: (_, state) => tamper(state), onViolation: stopAtIt })
            .failure instanceof Violation
        );
      });
      assert.ok(found);
    }).timeout(300_000);
  }
});
