import assert from "node:assert/strict";
import { readdirSync, readFileSync } from "node:fs";
import Ajv from "ajv";
import { parse } from "yaml";
import { pathText } from "../../../control/base/config/problem.js";
import { configJsonSchema } from "../../../control/config/json-schema.js";
import { shownConfig } from "../../../control/config/load.js";
import { configSchema } from "../../../control/config/schema.js";
import { allKeys, descriptionOf } from "../../../control/config/shape.js";
import { errorsOf, LOOSE_FORMS, read, SAMPLE, warningsOf } from "./files.js";

const fileText = (path: string): string => readFileSync(new URL(`../../../${path}`, import.meta.url), "utf8");
const examples = readdirSync(new URL("../../../examples", import.meta.url)).filter((name) =>
  name.endsWith(".yaml"),
);

const validator = new Ajv().compile(JSON.parse(JSON.stringify(configJsonSchema())));
const editorAccepts = (text: string): boolean => validator(parse(text, { merge: true })) === true;

describe("the example configurations", () => {
  for (const name of examples) {
    it(`${name} is valid, draws no warning but for its key, and reads back from its normal form`, () => {
      const text = fileText(`examples/${name}`);
      assert.deepEqual(
        warningsOf(text).filter((warning) => !/the examples' key/.test(warning)),
        [],
      );
      const normal = JSON.stringify(shownConfig(read(text)));
      assert.equal(JSON.stringify(shownConfig(read(normal))), normal);
      assert.ok(editorAccepts(text), JSON.stringify(validator.errors));
      assert.ok(editorAccepts(normal), JSON.stringify(validator.errors));
    });
  }
});

describe("the JSON Schema", () => {
  it("accepts the loose forms", () => {
    for (const text of [SAMPLE, ...LOOSE_FORMS.flat(), "system: { mac: 120000000101 }"]) {
      assert.ok(editorAccepts(text), `${text}\n${JSON.stringify(validator.errors)}`);
    }
  });

  it("refuses unknown keys, missing keys and values out of range", () => {
    const wrong = [
      "lag: {}",
      "lags: { a: {} }",
      "lags: { a: { members: [] } }",
      "lags: { a: { members: [e0], lacp: { mode: fast } } }",
      "ports: { a: { vlans: [4095] } }",
      "ports: { a: { native-vlan: ten } }",
      "system: { mac: nonsense }",
      "routing: { offload: 2 }",
    ];
    for (const text of wrong) {
      assert.ok(!editorAccepts(text), text);
      assert.notDeepEqual(errorsOf(text), [], text);
    }
  });

  it("describes every key", () => {
    const bare = allKeys(configSchema).filter(({ schema }) => descriptionOf(schema) === undefined);
    assert.deepEqual(
      bare.map(({ path }) => pathText(path)),
      [],
    );
  });
});
