import assert from "node:assert/strict";
import { spawnSync } from "node:child_process";
import { readFileSync } from "node:fs";
import { fileURLToPath } from "node:url";
import { SAMPLE, saved } from "../config/files.js";

const root = new URL("../../../", import.meta.url);
const manifest = JSON.parse(readFileSync(new URL("package.json", root), "utf8")) as { bin: { xlag: string } };
const XLAG = fileURLToPath(new URL(manifest.bin.xlag, root));

function xlag(args: string[], input?: string): { status: number | null; stdout: string; stderr: string } {
  const { status, stdout, stderr } = spawnSync(process.execPath, [XLAG, ...args], {
    input,
    encoding: "utf8",
  });
  return { status, stdout, stderr };
}

describe("the xlag command", () => {
  it("prints a normal form that reads back to itself", () => {
    const normal = xlag(["check", "--json", saved(SAMPLE)]);
    assert.deepEqual([normal.status, normal.stderr], [0, ""]);
    assert.match(normal.stdout, /"vlans": \[10,20,21,22\]/);
    assert.deepEqual(xlag(["check", "--json", "/dev/stdin"], normal.stdout), normal);
  });

  it("gives errors on stderr alone, one to a line", () => {
    const file = saved("ports:\n  a: { vlans: 0 }\nlag:\n");
    const lines = [
      `${file}:2: ports.a.vlans: 0 is out of range; write a whole number from 1 to 4094\n`,
      `${file}:3: lag: unknown key; did you mean lags?\n`,
    ];
    assert.deepEqual(xlag(["check", file]), { status: 1, stdout: "", stderr: lines.join("") });
  });

  it("refuses wrong usage", () => {
    const cases: [string[], RegExp][] = [
      [["show", "lag"], /Allowed choices are lags, portal/],
      [["show", "lags", "--vlan", "5"], /apply only to show fdb/],
      [["clear", "fdb", "--vlan", "0"], /Give a VLAN from 1 to 4094/],
      [["stop", "--run-dir", ""], /Give a path/],
    ];
    for (const [args, message] of cases) {
      const { status, stdout, stderr } = xlag(args);
      assert.deepEqual([status, stdout], [1, ""]);
      assert.match(stderr, message);
    }
  });
});
