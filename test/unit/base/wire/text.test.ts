import assert from "node:assert/strict";
import { fields, printable, table } from "../../../../control/base/wire/text.js";
import { jsonLine, jsonText } from "../../../../control/cli/output.js";

const HOSTILE = "a\x1b[2J\n\u009b\u202e\u{e0041}é";

describe("text for terminals", () => {
  it("spells out control and invisible characters", () => {
    assert.equal(printable(HOSTILE), "a\\x1b[2J\\x0a\\x9b\\u{202e}\\u{e0041}é");
  });

  it("aligns tables and marks empty cells", () => {
    const rows = [
      ["eth0", true, null],
      ["a\tb", 0, "why"],
    ];
    assert.equal(table(["NAME", "UP", "NOTE"], rows), "NAME    UP   NOTE\neth0    yes  -\na\\x09b  0    why");
    assert.equal(
      fields([
        ["A", 1],
        ["Long", false],
      ]),
      "A:     1\nLong:  no",
    );
  });

  it("prints JSON that is safe to look at and parses to the same value", () => {
    const value = { name: HOSTILE, vlans: [1, 2], text: "[\n 1, 2 ]" };
    for (const json of [jsonLine(value), jsonText(value)]) {
      assert.match(json, /^[\n -~é]*$/);
      assert.match(json, /\[1,2\]/);
      assert.deepEqual(JSON.parse(json), value);
    }
  });
});
