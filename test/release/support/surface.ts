/** What a script can read from a running daemon, less the values. */
import type { Xlag } from "../../../control/tools/lab/index.js";
import { fieldsOf } from "./compare.js";
import { output, releasedFile } from "./release.js";
import { page, TAGGED } from "./site.js";

async function releasedViews(): Promise<string[]> {
  const { createProgram } = await import(releasedFile("dist/cli/program.js"));
  const show = (await createProgram()).commands.find((command) => command.name() === "show");
  return show.registeredArguments[0].argChoices;
}

/** Each metric's type, and each series with its labels in order. */
function seriesOf(exposition: string): string[] {
  return exposition.split("\n").flatMap((line) => {
    if (line.startsWith("# TYPE")) return [line];
    const [, name, labels = ""] = /^(\w+)(?:\{(.*)\})? /.exec(line) ?? [];
    return name === undefined ? [] : [`${name}{${labels.split(",").sort().join()}}`];
  });
}

/** The JSON fields of `show`, `explain`, /healthz and the log, and the series of /metrics. */
export async function surfaceOf(system: Xlag): Promise<string[]> {
  const commands = [
    ...(await releasedViews()).map((view) => ["show", view]),
    ["explain", `--vlan=${TAGGED}`],
  ];
  const printed = commands.map(async (command) => {
    const text = await output(system.program, ...command, "--json", "--run-dir", system.runDir);
    return fieldsOf(JSON.parse(text), command.join(" "));
  });
  const [metrics, health, ...fields] = await Promise.all([
    page(system, "/metrics"),
    page(system, "/healthz"),
    ...printed,
  ]);
  const logged = system.daemon
    .log()
    .split("\n")
    .findLast((line) => line.endsWith('"msg":"ready"}'));
  return [
    ...fields.flat(),
    ...seriesOf(metrics),
    ...fieldsOf(JSON.parse(health), "/healthz"),
    ...fieldsOf(JSON.parse(logged), "log"),
  ];
}
