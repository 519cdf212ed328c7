import assert from "node:assert/strict";
import { readFileSync } from "node:fs";
import * as z from "zod";
import { LIMITS } from "../../../control/base/model/limits.js";
import { createProgram } from "../../../control/cli/program.js";
import { FILE_LIMITS } from "../../../control/config/limits.js";
import { configSchema } from "../../../control/config/schema.js";
import { allKeys } from "../../../control/config/shape.js";
import { warningsOf } from "./files.js";

const fileText = (path: string): string => readFileSync(new URL(`../../../${path}`, import.meta.url), "utf8");
const page = fileText("docs/configuration.md");

const keys = allKeys(configSchema).map(({ path, schema }) => ({
  name: path.join(".").replaceAll("*", "NAME").replaceAll(".0.", "[]."),
  word: String(path.at(-1)),
  schema,
}));

/** The rows of "Keys on other pages". */
const elsewhere = [...page.matchAll(/^\| \[.*\]\((\w+\.md)\) +\| (`.*)$/gm)].flatMap(([, file, cell = ""]) =>
  [...cell.matchAll(/`(.*?)`/g)].map(([, prefix = ""]) => ({ prefix, file: `docs/${file}` })),
);

describe("the manual", () => {
  it("has every key, on the configuration page or on the page that it links to", () => {
    const onItsPage = (name: string, word: string): boolean =>
      elsewhere.some(
        ({ prefix, file }) =>
          name.startsWith(prefix) && new RegExp(`[\`. ]${word}[\`.:[]`).test(fileText(file)),
      );
    const missing = keys.filter(({ name, word }) => !page.includes(`\`${name}\``) && !onItsPage(name, word));
    assert.deepEqual(
      missing.map(({ name }) => name),
      [],
    );
  });

  it("lists only keys that exist, with their true defaults", () => {
    const rows = [...page.matchAll(/^\| `(\S+)` +\|[^|]+\|([^|]+)\|[^|]+\|$/gm)];
    assert.ok(rows.length > 50);
    for (const [, name, stated = ""] of rows) {
      const { schema } = keys.find((key) => key.name === name) ?? assert.fail(`there is no key ${name}`);
      const { success, data } = z.safeParse(schema, undefined);
      if (!success) assert.equal(stated.trim(), "required", name);
      else if (typeof data !== "object" && data !== undefined)
        assert.equal(stated.trim(), `\`${data}\``, name);
    }
  });

  it("states every limit", () => {
    const { bytes, ...others } = FILE_LIMITS;
    const figures = [...Object.values(LIMITS), ...Object.values(others)];
    const text = page.replace(/(?<=\d),(?=\d)/g, "");
    assert.deepEqual(
      figures.filter((figure) => !new RegExp(`\\b${figure}\\b`).test(text)),
      [],
    );
    assert.ok(page.includes(`${bytes / 2 ** 20} MiB`));
  });

  it("opens with a valid configuration", () => {
    assert.deepEqual(warningsOf(/```yaml\n([^`]*)```/.exec(page)?.[1] ?? ""), []);
  });

  it("has every command", async () => {
    const commands = fileText("docs/commands.md");
    const names = (await createProgram()).commands.map((command) => command.name());
    assert.deepEqual(
      names.filter((name) => !commands.includes(`\`xlag ${name}\``)),
      [],
    );
  });

  it("has every metric, and no other", () => {
    const metricsIn = (path: string): Set<string> => new Set(fileText(path).match(/\b(xlag|process)_\w+/g));
    assert.deepEqual(metricsIn("docs/operations.md"), metricsIn("control/daemon/metrics/exposition.ts"));
  });
});
