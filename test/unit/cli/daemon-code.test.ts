import assert from "node:assert/strict";
import { execFileSync } from "node:child_process";
import { cpSync, mkdtempSync, readFileSync, rmSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";

describe("the daemon's bytecode", () => {
  let root;
  const inCopy = (code) =>
    execFileSync(
      process.execPath,
      ["--input-type=module", "-e", `import * as code from "./dist/cli/daemon-code.js"; ${code}`],
      { cwd: root, encoding: "utf8" },
    ).trim();
  const bundle = (answer) =>
    writeFileSync(
      join(root, "dist/daemon/bundle.js"),
      `(function (module) { module.exports = { runDaemon: () => ${answer} }; })`,
    );
  const load = () =>
    inCopy("console.log(code.daemonScript().cachedDataRejected, code.loadDaemon().runDaemon())");

  beforeEach(() => {
    root = mkdtempSync(join(tmpdir(), "xlag-bytecode-"));
    for (const file of [
      "package.json",
      "dist/cli/daemon-code.js",
      "dist/kernel/linux/errors.js",
      "dist/daemon/bundle.js",
    ])
      cpSync(new URL(`../../../${file}`, import.meta.url), join(root, file));
    bundle(1);
    inCopy("code.storeBytecode()");
  });
  afterEach(() => rmSync(root, { recursive: true }));

  it("is used by the Node that made it", () => {
    assert.match(load(), /^false 1$/);
  });

  it("is ignored once the source changes, even to one of the same length", () => {
    bundle(2);
    assert.match(load(), /^undefined 2$/);
  });

  it("is ignored by another release of Node", () => {
    inCopy(
      'Object.defineProperty(process, "versions", { value: { node: "20.19.0" } }); code.storeBytecode()',
    );
    assert.match(load(), /^undefined 1$/);
  });

  it("is ignored if it is cut short or missing", () => {
    const file = join(root, "dist/daemon/bundle.bytecode");
    writeFileSync(file, readFileSync(file).subarray(0, 100));
    assert.match(load(), / 1$/);
    rmSync(file);
    assert.match(load(), /^undefined 1$/);
  });
});
