import assert from "node:assert/strict";
import { DetourWatch } from "../../../../control/kernel/nics/detour-watch.js";

describe("the watch for frames that XDP leaves to tc", () => {
  it("reports a count that rises, until the interface's settings change", async () => {
    const counts = {
      eth0: { "split-headers": 7, "no-headroom": 0 },
      eth1: { "split-headers": 9, "no-headroom": 2 },
    };
    let watch;
    const reported = new Promise((resolve) => (watch = new DetourWatch(resolve, 1)));
    const follow = (name, setup) => watch.watch(name, setup, () => ({ ...counts[name] }));
    try {
      for (const name of ["eth0", "eth1"]) follow(name, "9000");
      counts.eth1["no-headroom"]++;
      assert.equal(await reported, "eth1");
      follow("eth1", "9000");
      assert.deepEqual([watch.found("eth0"), watch.found("eth1")], [null, "no-headroom"]);
      follow("eth1", "1500");
      assert.equal(watch.found("eth1"), null);
    } finally {
      watch.close();
    }
  });
});
