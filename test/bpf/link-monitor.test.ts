/** Interfaces that change just while the data plane attaches to them, in this process's own network namespace. */
import assert from "node:assert/strict";
import { Journal, openLog } from "../../control/daemon/journal.js";
import { LinkMonitor } from "../../control/daemon/link-monitor.js";
import { call } from "../../control/kernel/linux/jobs.js";
import { createVeth, deleteLink, getLink, setLink } from "../../control/kernel/linux/links.js";
import { waitFor } from "../../control/tools/lab/wait.js";

describe("the link monitor", function () {
  this.timeout(120_000);
  const setMtu = (mtu: number): void => setLink(getLink("near")!.ifindex, { mtu });
  let monitor: LinkMonitor;
  let attachedWith: number | undefined;

  /** Each attachment looks at the interface once, between the two halves of the next interference. */
  function start(...interferences: { before?: number; after?: number }[]): void {
    function* attach() {
      const { before, after } = interferences.shift() ?? {};
      if (before) setMtu(before);
      attachedWith = (yield* call("getLink", "near"))?.mtu;
      if (after) setMtu(after);
      return new Map();
    }
    const hooks = { attach, onUsable() {}, onRead() {}, onStatus() {} };
    monitor = new LinkMonitor(hooks, new Journal(openLog("silent")));
    monitor.watch(["near"], []);
    monitor.start();
  }

  beforeEach(() => {
    assert.equal(getLink("lo")?.up, false, "these tests make interfaces: use make test-bpf");
    createVeth({ name: "near" }, { name: "far" });
  });

  afterEach(() => {
    monitor.close();
    deleteLink(getLink("near")!.ifindex);
  });

  it("attaches again after a change that came just too late", async () => {
    start({ after: 3000 });
    assert.equal(attachedWith, 1500);
    await waitFor("the new MTU", () => attachedWith === 3000);
  });

  it("attaches again after a change that was undone just too late", async () => {
    start({}, { before: 3000, after: 1500 });
    monitor.watch(["near"], []);
    await monitor.follow();
    assert.equal(attachedWith, 3000);
    await waitFor("the old MTU", () => attachedWith === 1500);
  });
});
