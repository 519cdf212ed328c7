import assert from "node:assert/strict";
import { mock } from "node:test";
import { setImmediate as nextTurn } from "node:timers/promises";
import type { Effect, Event } from "../../../control/base/model/events.js";
import type { FdbChange } from "../../../control/base/model/fdb.js";
import { configFrom } from "../../../control/config/load.js";
import { Engine } from "../../../control/daemon/engine.js";
import { Journal } from "../../../control/daemon/journal.js";
import type { DataPlane } from "../../../control/kernel/dataplane/types.js";
import type { System } from "../../../control/system/system.js";

const FRAME: Event = { kind: "frame", interface: "eth0", frame: Buffer.alloc(60) };
const addresses = (count: number) =>
  Array.from({ length: count }, (_, vlan) => ({ mac: "m", vlan, port: "p" }));

describe("the daemon's engine", () => {
  let calls: string[];
  let effects: Effect[];
  let steps: (readonly Event[])[];
  let written: FdbChange[];
  let leaseHolds: boolean;
  let leases: number[];
  let deadline: number;
  let engine: Engine;

  function start(adopted: boolean): void {
    const system = {
      step(events: Event[]): Effect[] {
        steps.push(events);
        calls.push(`step ${events.map(({ kind }) => kind).join()}`);
        return effects.splice(0);
      },
      reconfigure: () => (calls.push("reconfigure"), []),
      deadline: () => deadline,
    };
    const dataPlane: Partial<DataPlane> = {
      apply: () => calls.push("apply"),
      writeFdb: (changes) => (calls.push("fdb"), written.push(...changes), []),
      sweepHits: () => addresses(1200),
      leaseHolds: () => leaseHolds,
      renewLease: (length) => (
        leases.push(length),
        calls.push("renew"),
        ([leaseHolds] = [true, leaseHolds])[1]
      ),
    };
    const outlets = {
      remember: () => calls.push("remember"),
      send: () => calls.push("send"),
      sendKeepalive: () => calls.push("keepalive"),
      discardInput: () => calls.push("discard"),
      afterStep() {},
    };
    const journal = new Journal({ info() {}, warn() {}, error() {} });
    engine = new Engine(system as unknown as System, dataPlane as DataPlane, outlets, journal);
    engine.post(FRAME);
    engine.start(configFrom({ system: { grace: 600 } }), adopted);
  }

  beforeEach(() => ([calls, effects, steps, written, leases, leaseHolds] = [[], [], [], [], [], true]));
  beforeEach(() => (deadline = Infinity));
  afterEach(() => engine.close());

  it("meets an overdue deadline without a timer, but not twice in a row", async () => {
    mock.timers.enable({ apis: ["setTimeout"] });
    try {
      deadline = -Infinity;
      start(false);
      for (let turn = 0; turn < 10; turn++) await nextTurn();
      assert.deepEqual(steps, [[FRAME], [{ kind: "tick" }]]);
      mock.timers.tick(1);
      for (let turn = 0; turn < 10; turn++) await nextTurn();
      assert.equal(steps.length, 4);
    } finally {
      mock.timers.reset();
    }
  });

  it("writes the maps and stores the state before anyone is told", () => {
    effects = [
      { ...FRAME, kind: "send" },
      { kind: "fdb", changes: addresses(1) },
    ];
    start(false);
    assert.deepEqual(calls, ["step frame", "apply", "fdb", "remember", "send", "renew"]);
  });

  it("renews a lapsed lease only after the links are closed, and believes no frame from the stall", () => {
    leaseHolds = false;
    start(true);
    assert.deepEqual(calls.slice(0, 5), ["discard", "step fenced,tick", "apply", "remember", "renew"]);
  });

  it("holds a lease of two seconds over a reload, however short the grace", () => {
    start(false);
    engine.reconfigure(configFrom({ system: { grace: 0.5 } }));
    assert.deepEqual(calls.slice(-5), ["renew", "reconfigure", "apply", "remember", "renew"]);
    assert.deepEqual(leases.slice(1), [2000, 500]);
  });

  it("makes one step of the events of one turn", async () => {
    start(false);
    engine.post({ kind: "tick" });
    engine.post(FRAME);
    await nextTurn();
    assert.deepEqual(steps.slice(1), [[{ kind: "tick" }, FRAME]]);
  });

  it("sends before a long list of FDB changes is written, and keeps their order", async () => {
    const removal = { mac: "m", vlan: 2999, port: null };
    effects = [
      { kind: "fdb", changes: addresses(3000) },
      { ...FRAME, kind: "send" },
    ];
    start(false);
    assert.ok(calls.includes("send") && written.length < 1000);
    effects = [{ kind: "fdb", changes: [removal] }];
    engine.step();
    while (written.length <= 3000) await nextTurn();
    assert.deepEqual(written, [...addresses(3000), removal]);
  });

  it("reports hits in slices, and marks all but the last", async () => {
    effects = [{ kind: "sweep" }];
    start(false);
    const slices = () => steps.flat().filter((event) => event.kind === "hits");
    while (slices().at(-1)?.more !== false) await nextTurn();
    assert.deepEqual(
      slices().map(({ more }) => more),
      [true, true, false],
    );
    assert.deepEqual(
      slices().flatMap((slice) => [...slice.addresses]),
      addresses(1200),
    );
  });
});
