/** Turns the short and loose forms that people write into the ones that the schema expects. */
import * as z from "zod";
import { asFlag, interfaceName } from "../base/config/values.js";
import { isSection, plainValue } from "./document.js";
import { childOf, choicesOf, holderOf, isNullable, keysOf, type Schema } from "./shape.js";

/** The key that a lone value in place of a section stands for, as in `lacp: off`. */
export function shorthandKey(section: Schema): string | undefined {
  return ["mode", "enabled"].find((key) => keysOf(section).has(key));
}

/** A section of names whose entries need no keys, so that a list of the names will do, as in `ports: [eth0, eth1]`. */
export function takesNameList(section: Schema): boolean {
  const holder = holderOf(section);
  return (
    holder instanceof z.ZodRecord &&
    holder.keyType === interfaceName &&
    z.safeParse(holder.valueType, {}).success
  );
}

/** A section that is on when it is there, and that a lone port number will do for, as in `metrics: 9100`. */
export function takesPort(section: Schema): boolean {
  return keysOf(section).has("port") && z.safeParse(section, {}).success;
}

/** A section whose mode can be off, and that is therefore on by default, as in `lacp: on`. */
export function takesOn(section: Schema): boolean {
  return choicesOf(childOf(section, "mode") ?? z.never()).includes("off");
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
  const names = takesNameList(schema) && asFlag(value) === undefined ? tidyList(value, interfaceName) : [];
  if (
    names.length > 0 &&
    names.every((name) => typeof name === "string") &&
    new Set(names).size === names.length
  )
    return Object.fromEntries(names.map((name) => [name, {}]));
  if (
    takesPort(schema) &&
    /^\d+$/.test(typeof value === "number" || typeof value === "string" ? `${value}` : "")
  )
    return { port: value };
  if (takesOn(schema) && asFlag(value) === true) return {};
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
  else if (typeof value === "string") {
    // No interface has a space in its name.
    const separator = element === interfaceName ? /\s*[,\s]\s*/ : ",";
    items = value
      .trim()
      .split(separator)
      .map((item) => plainValue(item.trim()));
  }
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
