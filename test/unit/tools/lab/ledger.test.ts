import assert from "node:assert/strict";
import { enter, Ledger } from "../../../../control/tools/lab/traffic/ledger.js";
import type { StreamPlan, StreamTally } from "../../../../control/tools/lab/traffic/plan.js";

const STREAM: StreamPlan = {
  sender: 0,
  receivers: [1],
  source: "02:00:00:00:00:01",
  destination: "02:00:00:00:00:02",
  vlan: null,
  arrivesOn: null,
  size: 100,
  flows: 2,
};

/** Sends twelve frames, one each millisecond, and delivers these in this order. */
function tallyOf(arrivals: number[], { at = 1, run = 7 } = {}): StreamTally {
  const ledger = new Ledger(STREAM, { run: 7, stream: 0 });
  const frames = Array.from({ length: 12 }, (_, time) => ledger.nextFrame(time));
  for (const sequence of arrivals) enter([ledger], run, at, frames[sequence] as Buffer);
  return ledger.tally();
}

describe("the lab's account of a stream", () => {
  it("measures an outage that hits only some flows from its first loss to its last", () => {
    const { lost, outage } = tallyOf([0, 1, 3, 5, 7, 8, 9, 10, 11]);
    assert.deepEqual({ lost, outage }, { lost: 3, outage: 5 });
  });

  it("does not join losses between which every flow got through", () => {
    const { lost, outage } = tallyOf([0, 2, 3, 6, 7, 8, 9, 10, 11]);
    assert.deepEqual({ lost, outage }, { lost: 3, outage: 2 });
  });

  it("counts reordering within a flow, not between flows", () => {
    assert.equal(tallyOf([1, 0, 3, 2]).reordered, 0);
    assert.equal(tallyOf([2, 0, 1, 3]).reordered, 1);
  });

  it("tells frames at the wrong host from frames back at their sender", () => {
    assert.equal(tallyOf([0], { at: 0 }).reflected, 1);
    assert.equal(tallyOf([0], { at: 2 }).stray, 1);
  });

  it("ignores the frames of another run", () => {
    assert.equal(tallyOf([0, 1], { run: 8 }).delivered, 0);
  });
});
