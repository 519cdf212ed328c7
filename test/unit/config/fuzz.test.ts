import assert from "node:assert/strict";
import fc from "fast-check";
import { Unreadable } from "../../../control/base/config/problem.js";
import { parseDocument } from "../../../control/config/document.js";
import { decodeText } from "../../../control/config/encoding.js";
import { validate } from "../../../control/config/validate.js";
import { SAMPLE } from "./files.js";

const numRuns = Number(process.env.XLAG_FUZZ_RUNS ?? 300);

const SECTIONS = SAMPLE.split(/^(?=\S)/m);
const PIECES = [
  ..."{}[],:-&*!#'\"\t\n ",
  "~",
  "off",
  "0",
  "__proto__",
  "constructor",
  "<<: ",
  "&a ",
  "*a",
  "? ",
];

const edit = fc.tuple(
  fc.nat(),
  fc.nat(12),
  fc.oneof(fc.constantFrom(...PIECES), fc.string({ unit: "binary", maxLength: 3 })),
);

/** Whole words are replaced too, since that more often leaves valid YAML for the later stages. */
const file = fc
  .tuple(
    fc.subarray(SECTIONS, { minLength: 1, maxLength: 4 }),
    fc.boolean(),
    fc.array(edit, { maxLength: 3 }),
  )
  .map(([sections, byWord, edits]) => {
    const units = sections.join("").split(byWord ? /([\w.-]+)/ : "");
    for (const [at, length, piece] of edits) units.splice(at % units.length, byWord ? 1 : length, piece);
    return Buffer.from(units.join(""));
  });

describe("the configuration reader, on damaged files", () => {
  it("gives problems, or a configuration that reads back to itself", function () {
    this.timeout(20_000 + numRuns * 20);
    const property = fc.property(file, (bytes) => {
      try {
        const document = parseDocument(decodeText(bytes));
        const { config, problems } = validate(document.value);
        for (const { path } of problems) document.lineOf(path);
        if (problems.length > 0) return;
        assert.ok(config);
        assert.deepEqual(validate(JSON.parse(JSON.stringify(config))), { config, problems: [] });
      } catch (error) {
        if (!(error instanceof Unreadable)) throw error;
      }
    });
    fc.assert(property, { seed: 1, numRuns });
  });
});
