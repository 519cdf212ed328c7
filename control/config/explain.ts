/** Words what the schema refused as a fault and a remedy. */
import type * as z from "zod";
import { alternatives, type Path, pathText, type Problem, quoted } from "../base/config/problem.js";
import { foreignKey } from "./foreign-keys.js";
import { configSchema } from "./schema.js";
import { allKeys, descriptionOf, keysOf, schemaAt } from "./shape.js";
import { closest } from "./suggest.js";

type Issue = z.core.$ZodIssue;

export interface Refused extends Problem {
  /** Where the refused value is. It differs from `path` if its own key must not be shown. */
  at: Path;
  /** The key that a misspelt one stands for. */
  meant?: Path;
}

export function valueAt(root: unknown, path: Path): unknown {
  return path.reduce(
    (holder, key) =>
      typeof holder === "object" && holder !== null && Object.hasOwn(holder, key)
        ? (holder as Record<string | number, unknown>)[key]
        : undefined,
    root,
  );
}

function homesOf(key: string): string[] {
  const homes = allKeys(configSchema).filter(({ path }) => path.at(-1) === key);
  return homes.map(({ path }) => pathText(path.slice(0, -1)).replaceAll('"*"', "NAME") || "the top level");
}

function unknownKey(section: Path, key: string): Refused {
  const at = [...section, key];
  const known = [...keysOf(schemaAt(configSchema, section) ?? configSchema).keys()];
  // In `{ key:secret }` the value has run into its key, and must not be repeated.
  const head = /^([^\s:=]*)[\s:=]/.exec(key)?.[1];
  if (head !== undefined && known.includes(head)) {
    const path = [...section, head];
    return { path, at, meant: path, message: `needs a colon and a space after it; write \`${head}: VALUE\`` };
  }
  const foreign = foreignKey(key, known);
  if (foreign !== null)
    return { path: at, at, meant: [...section, foreign.meant], message: `unknown key; ${foreign.remedy}` };
  const meant = closest(key, known);
  const homes = homesOf(key);
  const remedies = [
    ...(meant === undefined ? [] : [`did you mean ${meant}?`]),
    ...(homes.length === 0 ? [] : [`check the indentation: it belongs in ${alternatives(homes)}`]),
  ];
  const remedy = remedies.join(" Or ") || `remove it, or use ${alternatives(known)}`;
  return { path: at, at, meant: meant ? [...section, meant] : undefined, message: `unknown key; ${remedy}` };
}

function wrongType(expected: string, value: unknown): string {
  // The value is not repeated: it could be a line that holds the key.
  const found = typeof value === "object" && value !== null ? quoted(value) : "a plain value";
  if (expected === "object" || expected === "record") {
    return `is ${found} where a section belongs; write \`key: value\` lines, with a space after each colon`;
  }
  return value === null ? "has no value; write one, or remove the key" : `is not a ${expected}; write one`;
}

function explanation(issue: Issue, path: Path, value: unknown): string {
  if (value === undefined && (issue.code !== "custom" || issue.params?.kind === true)) {
    const schema = schemaAt(configSchema, path);
    const description = schema && descriptionOf(schema);
    return description ? `is missing; add it. ${description}` : "is missing; add it";
  }
  switch (issue.code) {
    case "invalid_type":
      return wrongType(issue.expected, value);
    case "invalid_value": {
      const fault = value === null ? "has no value" : `${quoted(value)} is not known`;
      return `${fault}; write ${alternatives(issue.values.map(String))}`;
    }
    case "invalid_key":
      return issue.issues[0]?.message ?? issue.message;
    case "too_small":
      return Array.isArray(value)
        ? `has ${value.length} entries; list at least ${issue.minimum}`
        : issue.message;
    case "too_big":
      return Array.isArray(value)
        ? `has ${value.length} entries; list at most ${issue.maximum}`
        : issue.message;
    default:
      return issue.message;
  }
}

/** Yields one at a time, so that the caller can stop when it has enough. */
export function* explain(issues: readonly Issue[], root: unknown, base: Path = []): Generator<Refused> {
  for (const issue of issues) {
    const path = [...base, ...(issue.path as Path)];
    // Of a union, the option that fits the value's outline has the more precise complaint.
    const options = issue.code === "invalid_union" ? issue.errors : [];
    const precise = options.find((inner) =>
      inner.every((one) => one.path.length > 1 || one.code === "unrecognized_keys"),
    );
    if (precise) yield* explain(precise, root, path);
    else if (issue.code !== "unrecognized_keys") {
      yield { path, at: path, message: explanation(issue, path, valueAt(root, path)) };
    } else for (const key of issue.keys) yield unknownKey(path, key);
  }
}
