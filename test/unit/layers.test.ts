import assert from "node:assert/strict";
import { Linter } from "eslint";
import tseslint from "typescript-eslint";
import { layers } from "../../scripts/layers.js";

function objections(file, code) {
  const config = {
    files: ["**/*.ts"],
    languageOptions: { parser: tseslint.parser },
    plugins: { xlag: { rules: { layers } } },
    rules: { "xlag/layers": "error" },
  };
  const path = new URL(`../../control/${file}`, import.meta.url).pathname;
  return new Linter().verify(code, config, path).map(({ message }) => message);
}

describe("the linter's layers", () => {
  for (const code of [
    'import { a } from "../config/schema.js";',
    'import type { A } from "../config/schema.js";',
    'export type { A } from "../config/schema.js";',
    'export * from "../config/schema.js";',
    'await import("../config/schema.js");',
    'type A = import("../config/schema.js").A;',
  ]) {
    it(`refuse an upward ${code}`, () => {
      assert.deepEqual(objections("portal/a.ts", code), [
        "portal may not import config, which is not under it",
      ]);
    });
  }

  for (const [file, target, refusals] of [
    ["system/a.ts", "../kernel/linux/b.js", 1],
    ["kernel/linux/a.ts", "../../system/b.js", 1],
    ["kernel/linux/a.ts", "../dataplane/b.js", 1],
    ["kernel/dataplane/a.ts", "../../protocols/lacp/b.js", 1],
    ["protocols/drcp/a.ts", "../mslacp/b.js", 1],
    ["stray/a.ts", "../base/b.js", 1],
    ["kernel/dataplane/a.ts", "../linux/b.js", 0],
    ["protocols/mslacp/a.ts", "../lacp/b.js", 0],
    ["protocols/lacp/a.ts", "../../base/config/values.js", 0],
  ]) {
    it(`${refusals ? "refuse" : "allow"} ${target} in ${file}`, () => {
      assert.equal(objections(file, `import "${target}";`).length, refusals);
    });
  }
});
