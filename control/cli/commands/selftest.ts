import { type Command, InvalidArgumentError } from "commander";
import { printable, table } from "../../base/wire/text.js";
import type { InterfaceReport } from "../../tools/selftest/report.js";
import { complain, jsonText, print } from "../output.js";

type Pair = readonly [string, string];

function addPair(text: string, earlier: Pair[] = []): Pair[] {
  const [a, b, ...more] = text.split(":");
  if (!a || !b || more.length > 0)
    throw new InvalidArgumentError("Give two interfaces that are cabled together, such as eth1:eth2.");
  return [...earlier, [a, b]];
}

function render([name, report]: [string, InterfaceReport]): string {
  const rows = Object.entries(report.checks).flatMap(([check, { verdict, detail, remedy }]) => [
    [check, verdict, detail],
    ...(remedy === null ? [] : [[" ", " ", `remedy: ${remedy}`]]),
  ]);
  const heading = `${name} (${report.driver || "unknown driver"}), cabled to ${report["cabled-to"]}`;
  return `${printable(heading)}\n${table(["CHECK", "VERDICT", "DETAIL"], rows)}`;
}

async function run(pairs: Pair[], options: { json?: boolean }): Promise<void> {
  const { selftest } = await import("../../tools/selftest/selftest.js");
  const report = await selftest(
    pairs,
    (pair, check) => process.stderr.isTTY && complain(`${pair}: ${check}`),
  );
  const text = [...Object.entries(report.interfaces).map(render), `Verdict: ${report.verdict}`].join("\n\n");
  print(options.json ? jsonText(report) : text);
  if (report.verdict === "fail") process.exitCode = 1;
}

export function register(program: Command): void {
  program
    .command("selftest")
    .description("check that NICs do what xlag needs; it resets them, and puts their settings back")
    .argument("<interface:interface...>", "idle interfaces of this machine that are cabled together", addPair)
    .option("--json", "print the findings as JSON")
    .action(run);
}
