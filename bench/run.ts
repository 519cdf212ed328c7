/** Runs the named suites, or all, prints their tables, and writes them to build/bench with a chart. */
import { mkdirSync, readdirSync, readFileSync, writeFileSync } from "node:fs";
import { availableParallelism, cpus, release } from "node:os";
import { fileURLToPath } from "node:url";
import { table } from "../control/base/wire/text.js";
import { messageOf, unless } from "../control/kernel/linux/errors.js";
import { chart } from "./chart.js";
import type { Table } from "./table.js";

interface Suite {
  run: (progress: (text: string) => void) => Promise<Table[]>;
}

const OUTPUT = fileURLToPath(new URL("../build/bench", import.meta.url));
const FIRST = "forwarding";
const ALL = readdirSync(new URL("suites", import.meta.url))
  .map((file) => file.replace(/\.ts$/, ""))
  .sort((a, b) => Number(b === FIRST) - Number(a === FIRST));

const wanted = process.argv.length > 2 ? process.argv.slice(2) : ALL;
const unknown = wanted.filter((name) => !ALL.includes(name));
if (unknown.length > 0) {
  console.error(`There is no suite called ${unknown.join(", ")}. There are: ${ALL.join(", ")}.`);
  process.exit(2);
}

/** They can make the kernel's share of a frame several times dearer, which moves every ratio. */
function mitigations(): string[] {
  const folder = "/sys/devices/system/cpu/vulnerabilities";
  return (unless(["ENOENT"], () => readdirSync(folder)) ?? [])
    .map((name) => `${name}: ${readFileSync(`${folder}/${name}`, "utf8").trim()}`)
    .filter((line) => line.includes(": Mitigation"));
}

const machine = {
  cpu: cpus()[0]?.model,
  cores: availableParallelism(),
  kernel: release(),
  node: process.version,
  mitigations: mitigations(),
};
const suites: Record<string, Table[]> = {};
mkdirSync(OUTPUT, { recursive: true });
console.log(`${machine.cpu}, ${machine.cores} cores, Linux ${machine.kernel}, Node ${machine.node}`);

for (const name of wanted) {
  try {
    const suite = (await import(`./suites/${name}.js`)) as Suite;
    suites[name] = await suite.run((text) => console.error(`[${name}] ${text}`));
  } catch (error) {
    console.error(`[${name}] failed: ${messageOf(error)}`);
    process.exitCode = 1;
  }
  for (const result of suites[name] ?? []) {
    console.log(`\n${result.title}\n${table(result.columns, result.rows)}\n`);
  }
  const comparisons = Object.values(suites).flatMap((tables) =>
    tables.flatMap((each) => each.comparisons ?? []),
  );
  if (comparisons.length > 0) writeFileSync(`${OUTPUT}/frame-cost.svg`, chart(comparisons));
  writeFileSync(`${OUTPUT}/results.json`, `${JSON.stringify({ machine, suites }, null, 2)}\n`);
}
console.log(`The results are in ${OUTPUT}.`);
