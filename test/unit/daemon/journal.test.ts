import assert from "node:assert/strict";
import { Journal } from "../../../control/daemon/journal.js";

describe("the journal", () => {
  let lines: string[];
  let journal: Journal;

  beforeEach(() => {
    lines = [];
    const write = (_fields: unknown, message?: string): void => void lines.push(message ?? "");
    journal = new Journal({ info: write, warn: write, error: write });
  });

  it("keeps the latest 2000 events in order, and accounts for each line that it does not log", () => {
    for (let count = 1; count <= 5000; count++) journal.info("eth0", `event ${count}`);
    const expected = Array.from({ length: 2000 }, (_, index) => `event ${3001 + index}`);
    assert.deepEqual(
      journal.history().map(({ message }) => message),
      expected,
    );
    const suppressed = journal.counters["suppressed-log-lines"];
    assert.ok(suppressed > 0);
    assert.equal(lines.filter((line) => line.startsWith("event")).length + suppressed, 5000);
  });

  it("logs text from the wire as text", () => {
    journal.warn("eth0", "neighbour \x9b2J\u202e");
    assert.deepEqual(lines, ["neighbour \\x9b2J\\u{202e}"]);
  });
});
