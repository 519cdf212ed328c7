/** Turns the short and loose forms that people write into the ones that the schema expects. */
import * as z from "zod";
import { asFlag } from "../base/config/values.js";
import { isSection, plainValue } from "./document.js";
import { childOf, choicesOf, holderOf, isNullable, keysOf, type Schema } from "./shape.js";

/** The key that a lone value in place of a section stands for, as in `lacp: off`. */
export function shorthandKey(section: Schema): string | undefined {
  return ["mode", "enabled"].find((key) => keysOf(section).has(key));
}

function tidySection(value: unknown, schema: Schema): unknown {
  if (isSection(value)) {
    const entries = Object.entries(value).map(([key, inner]): [string, unknown] => {
      const child = childOf(schema, key);
      return [key, child ? tidy(inner, child) : inner];
    });
    return Object.fromEntries(entries.filter(([, inner]) => inner !== undefined));
  }
  const optional = schema instanceof z.ZodOptional;
  if (value === null || (Array.isArray(value) && value.length === 0)) {
    // A section whose keys are all commented out is as good as absent, if it cannot do without them.
    return optional && !z.safeParse(schema, {}).success ? undefined : {};
  }
  const shorthand = shorthandKey(schema);
  if (shorthand !== undefined && !Array.isArray(value)) return tidySection({ [shorthand]: value }, schema);
  const on = optional ? asFlag(value) : undefined;
  if (on === undefined) return value;
  return on ? {} : undefined;
}

function tidyList(value: unknown, element: Schema): unknown[] {
  let items = [value];
  if (value === null) items = [];
  else if (Array.isArray(value)) items = value;
  else if (typeof value === "string") items = value.split(",").map((item) => plainValue(item.trim()));
  return items.map((item) => tidy(item, element));
}

function chosen(value: unknown, choices: readonly unknown[]): unknown {
  if (typeof value === "object") return undefined;
  const word = `${value as string}`.trim().toLowerCase();
  // YAML 1.1 tools rewrite a bare `off` as `false`.
  const on = asFlag(value);
  const same = (choice: unknown): boolean =>
    String(choice).toLowerCase() === word || (on !== undefined && asFlag(choice) === on);
  return choices.find(same);
}

function meansNone(value: unknown): boolean {
  return value === null || asFlag(value) === false || (typeof value === "string" && /^none$/i.test(value));
}

/** Copies the sections and lists that the schema knows. What cannot be tidied is left for the schema to refuse. */
export function tidy(value: unknown, schema: Schema): unknown {
  if (value === undefined) return value;
  if (isNullable(schema) && meansNone(value)) return null;
  const choices = choicesOf(schema);
  const choice = chosen(value, choices);
  if (choice !== undefined || (choices.length > 0 && value === null)) return choice ?? null;
  const expected = holderOf(schema);
  if (expected instanceof z.ZodObject || expected instanceof z.ZodRecord) return tidySection(value, schema);
  return expected instanceof z.ZodArray ? tidyList(value, expected.element) : value;
}
