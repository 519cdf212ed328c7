/** Runs the named groups of tests, each a folder under test/, and ends with one line of totals. */
import { spawn } from "node:child_process";
import { once } from "node:events";
import { mkdtempSync, rmSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { text } from "node:stream/consumers";
import { readResults, recordTo, type TestResult } from "./support/results.js";

const MOCHA = "node_modules/.bin/mocha";
/** Labs spend most of their time waiting for protocol timers, so two fit side by side. */
const SIDE_BY_SIDE = ["--parallel", "--jobs", process.env.JOBS ?? "2"];

const COMMANDS: Record<string, [string, ...string[]]> = {
  unit: [MOCHA, ...SIDE_BY_SIDE, "test/unit/**/*.test.ts"],
  // These attach programs in their own process, so it gets namespaces of its own.
  bpf: ["unshare", "--net", "--mount", MOCHA, "test/bpf/**/*.test.ts"],
  lab: [MOCHA, ...SIDE_BY_SIDE, "test/lab/**/*.test.ts"],
  release: [MOCHA, ...SIDE_BY_SIDE, "test/release/*.test.ts"],
  "last-release": [
    "env",
    "XLAG_RELEASE=0.3.0",
    MOCHA,
    ...SIDE_BY_SIDE,
    ...["upgrade", "commands", "mixed-*"].map((name) => `test/release/${name}.test.ts`),
  ],
  package: [MOCHA, "test/package/**/*.test.ts"],
  systemd: [MOCHA, "test/systemd/*.test.ts"],
  kernel: [MOCHA, "test/kernel/*.test.ts"],
};

/** With `after`, its output is held back until then. */
async function runGroup(group: string, after?: Promise<unknown>): Promise<TestResult[]> {
  const command = COMMANDS[group];
  if (command === undefined)
    throw new Error(`no group is called ${group}; try ${Object.keys(COMMANDS).join(", ")}`);
  const [program, ...args] = command;
  const folder = mkdtempSync(join(tmpdir(), "xlag-results-"));
  const file = join(folder, "results.jsonl");
  if (!after) console.log(`\n=== ${group} tests`);
  const child = spawn(program, [...args, "--exit", ...recordTo(file)], {
    stdio: ["ignore", after ? "pipe" : "inherit", "inherit"],
  });
  const [[status], output] = await Promise.all([
    once(child, "exit"),
    child.stdout && text(child.stdout),
    after,
  ]);
  if (after) console.log(`\n=== ${group} tests\n${output}`);
  const results = readResults(file);
  rmSync(folder, { recursive: true });
  if (status === 0 || results.some((result) => result.state === "failed")) return results;
  return [...results, { title: `the ${group} tests did not run to their end`, state: "failed" }];
}

async function runInTurn(groups: readonly string[]): Promise<TestResult[]> {
  const results = [];
  for (const group of groups) results.push(...(await runGroup(group)));
  return results;
}

/** A guest takes one core and keeps its own time, so it runs beside the other groups. */
async function runAll(groups: readonly string[]): Promise<TestResult[]> {
  const others = groups.filter((group) => group !== "kernel");
  if (others.length === 0 || others.length === groups.length) return runInTurn(groups);
  const foreground = runInTurn(others);
  return (await Promise.all([foreground, runGroup("kernel", foreground)])).flat();
}

const results = await runAll(process.argv.slice(2));
const having = (state: TestResult["state"]): TestResult[] =>
  results.filter((result) => result.state === state);
const [passed, failed, skipped] = [having("passed"), having("failed"), having("skipped")];
for (const { state, title } of [...skipped, ...failed]) console.log(`${state}: ${title}`);
console.log(
  `${passed.length} passed, ${failed.length} failed${skipped.length > 0 ? `, ${skipped.length} skipped` : ""}`,
);
process.exitCode = failed.length > 0 ? 1 : 0;
