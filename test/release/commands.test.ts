/** What needs no daemon. Every list that is checked here comes from running the old build. */
import assert from "node:assert/strict";
import { mkdtempSync, readdirSync, rmSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { createProgram } from "../../control/cli/program.js";
import { decodeFile } from "../../control/cli/decode-file.js";
import { encodePcap } from "../../control/tools/capture/pcap.js";
import { attempt } from "../../control/tools/lab/index.js";
import { loadScenario } from "../../control/tools/sim/scenario/load.js";
import { runScenario } from "../../control/tools/sim/scenario/run.js";
import { assertKept, changedValues } from "./support/compare.js";
import { NEW, OLD, output, outputs, RELEASE, releasedFile } from "./support/release.js";

const SIM = RELEASE === "0.1.0" ? "sim" : "tools/sim";
const fromRelease = (module: string) => import(releasedFile(`dist/${module}`));
const yamlIn = (folder: string): string[] =>
  readdirSync(releasedFile(folder))
    .filter((name) => name.endsWith(".yaml"))
    .map((name) => `${folder}/${name}`);

/** One line for each thing that may be typed, and for each default. */
function grammarOf(command, prefix = ""): string[] {
  const name = `${prefix}${command.name()}`;
  const options = command.options.flatMap((option) => [
    ...[option.long, option.short].filter(Boolean).map((flag) => `${flag}${option.required ? " VALUE" : ""}`),
    ...(option.argChoices ?? []).map((choice) => `${option.long} ${choice}`),
    ...(option.defaultValue === undefined ? [] : [`${option.long} is ${option.defaultValue} by default`]),
  ]);
  const words = command.registeredArguments.flatMap((argument, at) => [
    `with argument ${at + 1}`,
    ...(argument.argChoices ?? []),
  ]);
  return [
    ...["", ...options, ...words].map((line) => `${name} ${line}`),
    ...command.commands.flatMap((inner) => grammarOf(inner, `${name} `)),
  ];
}

/** One line for each thing that a command cannot do without. */
function needsOf(command): string[] {
  return [
    ...command.options.filter((option) => option.mandatory).map((option) => option.long),
    ...command.registeredArguments.flatMap((argument, at) => (argument.required ? `argument ${at + 1}` : [])),
  ].map((need) => `${command.name()} needs ${need}`);
}

/** One line for each key of a JSON Schema, each of its choices, and its default. */
function keysOf(schema, path = ""): string[] {
  if (typeof schema !== "object") return [];
  return [
    path,
    ...[...(schema.enum ?? []), ...("const" in schema ? [schema.const] : [])].map(
      (word) => `${path}: ${word}`,
    ),
    ...(schema.default === undefined || typeof schema.default === "object"
      ? []
      : [`${path} is ${schema.default} by default`]),
    ...[...(schema.anyOf ?? []), ...(schema.oneOf ?? [])].flatMap((form) => keysOf(form, path)),
    ...Object.entries(schema.properties ?? {}).flatMap(([key, inner]) => keysOf(inner, `${path}/${key}`)),
    ...[schema.items, schema.additionalProperties].flatMap((inner) => keysOf(inner, `${path}/*`)),
  ];
}

describe(`of release ${RELEASE}`, function () {
  this.timeout(120_000).slow(10_000);
  let scratch: string;
  before(() => (scratch = mkdtempSync(join(tmpdir(), "xlag-release-"))));
  after(() => rmSync(scratch, { recursive: true }));

  it("every command, flag, choice and default is still there", async () => {
    const [old, current] = [
      await (await fromRelease("cli/program.js")).createProgram(),
      await createProgram(),
    ];
    assertKept(grammarOf(old), grammarOf(current));
    const released = current.commands.filter((command) =>
      old.commands.some((each) => each.name() === command.name()),
    );
    assertKept(released.flatMap(needsOf), old.commands.flatMap(needsOf));
  });

  it("every configuration key, choice and default is still there", async () => {
    const [old, current] = (await outputs("schema")).map((text) => keysOf(JSON.parse(text)));
    assertKept(old, current);
  });

  for (const example of yamlIn("examples")) {
    it(`${example} reads the same with no warning but for its key, and so does its normal form`, async () => {
      const normal = join(scratch, "normal.json");
      const old = await output(OLD, "check", "--json", releasedFile(example));
      writeFileSync(normal, old);
      for (const file of [releasedFile(example), normal]) {
        const { status, stdout, stderr } = await attempt([process.execPath, NEW, "check", "--json", file]);
        assert.equal(status, 0, stderr);
        if (file !== normal) assert.equal(stderr.replace(/^.*is the examples' key.*\n/, ""), "");
        assert.deepEqual(changedValues(JSON.parse(old), JSON.parse(stdout)), []);
      }
    });
  }

  for (const example of yamlIn("examples/scenarios")) {
    it(`${example} reads the same and meets its expectations, and its frames decode the same`, async () => {
      const [load, run, decode] = await Promise.all(
        [`${SIM}/scenario/load.js`, `${SIM}/scenario/run.js`, "cli/decode-file.js"].map(fromRelease),
      );
      const [old, current] = [load.loadScenario, loadScenario].map((read) => read(releasedFile(example)));
      assert.deepEqual(changedValues(old.scenario, current.scenario), []);

      const frames = [];
      const before = run.runScenario(old, { onFrame: (_, frame, time) => frames.push({ time, frame }) });
      const { failures, expectations } = runScenario(current);
      assert.deepEqual([failures, expectations], [[], before.expectations]);

      const capture = join(scratch, "frames.pcap");
      writeFileSync(capture, encodePcap(frames));
      const [then, now] = [decode.decodeFile, decodeFile].map((read) =>
        [...read(capture, true)]
          .join("")
          .trimEnd()
          .split("\n")
          .map((line) => JSON.parse(line)),
      );
      assert.equal(now.length, then.length);
      assert.deepEqual(changedValues(then, now).slice(0, 5), []);
    });
  }
});
