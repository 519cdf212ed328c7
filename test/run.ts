/** Runs the named groups of tests, each a folder under test/, and ends with one line of totals. */
import { spawnSync } from "node:child_process";
import { mkdtempSync, rmSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { readResults, recordTo, type TestResult } from "./support/results.js";

/** Labs spend most of their time waiting for protocol timers, so two fit side by side. */
const SIDE_BY_SIDE = ["--parallel", "--jobs", process.env.JOBS ?? "2"];

const ARGUMENTS: Record<string, string[]> = {
  unit: [...SIDE_BY_SIDE, "test/unit/**/*.test.ts"],
  bpf: ["test/bpf/**/*.test.ts"],
  lab: [...SIDE_BY_SIDE, "test/lab/**/*.test.ts"],
  package: ["test/package/**/*.test.ts"],
  kernel: ["test/kernel/*.test.ts"],
};

function runGroup(group: string): TestResult[] {
  const args = ARGUMENTS[group];
  if (args === undefined)
    throw new Error(`no group is called ${group}; try ${Object.keys(ARGUMENTS).join(", ")}`);
  const folder = mkdtempSync(join(tmpdir(), "xlag-results-"));
  const file = join(folder, "results.jsonl");
  // The BPF tests attach programs in their own process, so that gets namespaces of its own.
  const prefix = group === "bpf" ? ["unshare", "--net", "--mount"] : [];
  console.log(`\n=== ${group} tests`);
  const { status } = spawnSync(
    "env",
    [...prefix, "node_modules/.bin/mocha", "--exit", ...recordTo(file), ...args],
    {
      stdio: "inherit",
    },
  );
  const results = readResults(file);
  rmSync(folder, { recursive: true });
  const unexplained = status !== 0 && !results.some((result) => result.state === "failed");
  return unexplained
    ? [...results, { title: `the ${group} tests did not run to their end`, state: "failed" }]
    : results;
}

const results = process.argv.slice(2).flatMap(runGroup);
const having = (state: TestResult["state"]): TestResult[] =>
  results.filter((result) => result.state === state);
const [passed, failed, skipped] = [having("passed"), having("failed"), having("skipped")];
for (const { state, title } of [...skipped, ...failed]) console.log(`${state}: ${title}`);
console.log(
  `${passed.length} passed, ${failed.length} failed${skipped.length > 0 ? `, ${skipped.length} skipped` : ""}`,
);
process.exitCode = failed.length > 0 ? 1 : 0;
