import assert from "node:assert/strict";
import { Coverage, dumpOrder, END, START } from "../../../../../control/kernel/dataplane/routing/coverage.js";

describe("the coverage of IPv6 dumps", () => {
  it("sorts a prefix after those within it", () => {
    const key = (hex, length) =>
      dumpOrder({ ipv6: true, address: Buffer.concat([Buffer.from(hex, "hex")], 16), length });
    const keys = [
      key("2001", 32),
      key("20017f", 24),
      key("2001", 17),
      key("2001ff", 24),
      key("2001", 16),
      key("2002", 16),
      key("", 0),
    ];
    assert.deepEqual([START, ...keys, END].toSorted(), [START, ...keys, END]);
  });

  it("is complete only when a datagram has spanned every end of another", () => {
    const coverage = new Coverage();
    coverage.add(START, "3");
    coverage.add("5", END);
    assert.deepEqual(
      [..."123456"].filter((key) => coverage.lacks(key)),
      [..."345"],
    );
    coverage.add("2", "5");
    assert.deepEqual(
      [..."123456"].filter((key) => coverage.lacks(key)),
      ["5"],
    );
    assert.ok(!coverage.complete);
    coverage.add("4", "6");
    assert.ok(coverage.complete);
  });
});
