import assert from "node:assert/strict";
import { existsSync, readdirSync, readFileSync } from "node:fs";
import * as z from "zod";
import { LIMITS } from "../../../control/base/model/limits.js";
import { createProgram } from "../../../control/cli/program.js";
import { FILE_LIMITS } from "../../../control/config/limits.js";
import { configSchema } from "../../../control/config/schema.js";
import { allKeys } from "../../../control/config/shape.js";
import { warningsOf } from "./files.js";

const CHECKOUT = new URL("../../../", import.meta.url);
const fileText = (path: string | URL): string => readFileSync(new URL(path, CHECKOUT), "utf8");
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

const docs = readdirSync(new URL("docs", CHECKOUT), { recursive: true, encoding: "utf8" })
  .filter((name) => name.endsWith(".md"))
  .map((name) => new URL(`docs/${name}`, CHECKOUT));

const prose = (file: URL): string => fileText(file).replace(/^ *```.*?^ *```/gms, "");

/** The targets of a page's relative links and pictures. */
const linksOf = (file: URL): URL[] =>
  [...prose(file).matchAll(/\]\(([^)]+)\)/g)]
    .map(([, target]) => new URL(target, file))
    .filter(({ protocol }) => protocol === "file:");

/** As GitHub makes them from the headings. */
const anchorsOf = (file: URL): string[] =>
  [...prose(file).matchAll(/^#+ (.*)$/gm)].map(
    ([, title]) =>
      `#${title
        .toLowerCase()
        .replace(/[^\w -]/g, "")
        .replaceAll(" ", "-")}`,
  );

describe("the manual", () => {
  it("links only to files and headings that exist", () => {
    const pages = [new URL("README.md", CHECKOUT), new URL("CONTRIBUTING.md", CHECKOUT), ...docs];
    const links = pages.flatMap((from) => linksOf(from).map((to) => ({ from, to })));
    assert.ok(links.length > 300);
    const broken = links
      .filter(({ to }) => !existsSync(to) || (to.hash !== "" && !anchorsOf(to).includes(to.hash)))
      .map(({ from, to }) => `${from} -> ${to}`.replaceAll(CHECKOUT.href, ""));
    assert.deepEqual(broken, []);
  });

  it("has every page in its index", () => {
    const index = new URL("docs/README.md", CHECKOUT);
    const listed = [index, ...linksOf(index)].map(({ pathname }) => pathname);
    assert.deepEqual(
      docs.map(({ pathname }) => pathname).filter((path) => !listed.includes(path)),
      [],
    );
  });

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

  for (const path of [
    "README.md",
    ...["configuration", "drcp", "guests", "migrating"].map((name) => `docs/${name}.md`),
  ])
    it(`opens ${path} with a valid configuration`, () => {
      const example = /```yaml\n([^`]*)```/.exec(fileText(path))?.[1] ?? "";
      assert.deepEqual(warningsOf(example.replace("replace-this-secret", "the reader's own secret")), []);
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
