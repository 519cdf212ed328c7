import { existsSync, readFileSync } from "node:fs";

export interface TestResult {
  title: string;
  state: "passed" | "failed" | "skipped";
  duration?: number;
  error?: string;
}

/** Mocha's arguments for writing results to `file`. */
export function recordTo(file: string): string[] {
  return ["--reporter", "./test/support/reporter.js", "--reporter-option", `results=${file}`];
}

/** A line that was cut short, by a crash for instance, is left out. */
export function readResults(file: string): TestResult[] {
  const lines = existsSync(file) ? readFileSync(file, "utf8").split("\n").slice(0, -1) : [];
  return lines.map((line) => JSON.parse(line) as TestResult);
}
