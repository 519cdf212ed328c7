/** Jobs, whose calls are made at once or on the kernel thread, in this process's own network namespace. */
import assert from "node:assert/strict";
import {
  call,
  callsEnded,
  Chore,
  inBackground,
  Jobs,
  runNow,
  together,
  tolerating,
} from "../../control/kernel/linux/jobs.js";
import { getLink } from "../../control/kernel/linux/links.js";

describe("jobs", function () {
  this.timeout(120_000);
  before(() => assert.equal(getLink("lo")?.up, false, "these tests change interfaces: use make test-bpf"));

  for (const run of [runNow, inBackground]) {
    it(`get their results and errors under ${run.name}, also side by side`, async () => {
      const seen = [];
      function* read(name) {
        seen.push((yield* call("getLink", name))?.ifindex ?? null);
      }
      function* fail() {
        seen.push(yield* tolerating(["ENODEV"], call("setLink", 99_999, { up: true })));
        yield* read("lo");
      }
      await run(together([read("lo"), fail(), read("absent0")], () => seen.push("started")));
      assert.deepEqual(seen, ["started", 1, null, null, 1]);
      await assert.rejects(async () => run(call("setLink", 99_999, {})), {
        code: "ENODEV",
        message: /no such device/,
      });
    });
  }

  it("go no further once their owner has closed", async () => {
    const jobs = new Jobs();
    const steps = [];
    function* job() {
      steps.push("before");
      yield* call("nothing");
      steps.push("after");
    }
    void jobs.run(job());
    jobs.close();
    await callsEnded();
    assert.deepEqual(steps, ["before"]);
  });

  it("run once more for all the requests made during a chore, even after it has failed", async () => {
    const events = [];
    let later;
    function* job() {
      events.push("start");
      later ??= [chore.request(), chore.request()];
      yield* call("nothing");
      throw new Error("failed");
    }
    const chore = new Chore(new Jobs(), job, (error) => events.push(error.message));
    await chore.request();
    await Promise.all(later);
    assert.deepEqual(events, ["start", "failed", "start", "failed"]);
  });
});
