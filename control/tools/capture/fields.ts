/** Decoded values as plain data, and that data as an indented outline. */

export type Value = string | number | boolean | null | Value[] | Fields;
export interface Fields {
  [name: string]: Value;
}

/** What a protocol has to say of one frame. */
export interface Meaning {
  protocol: string;
  summary: string;
  fields: object;
}

function plain(value: unknown): Value {
  if (Array.isArray(value)) return value.map(plain);
  if (typeof value === "object" && value !== null) return fieldsOf(value);
  return typeof value === "string" || typeof value === "number" || typeof value === "boolean" ? value : null;
}

/** With the names in kebab-case. */
export function fieldsOf(value: object): Fields {
  const kebab = (name: string): string => name.replace(/[A-Z]/g, (capital) => `-${capital.toLowerCase()}`);
  return Object.fromEntries(Object.entries(value).map(([name, each]) => [kebab(name), plain(each)]));
}

const WIDTH = 100;

function inline(value: Value, nested = false): string {
  if (value === null || typeof value !== "object") return String(value ?? "none");
  const text = Array.isArray(value)
    ? value.map((item) => inline(item, true)).join(" ")
    : Object.entries(value)
        .map(([name, each]) => `${name} ${inline(each, true)}`)
        .join(", ");
  return nested && text !== "" ? `(${text})` : text || "none";
}

/** A value stays on its name's line if it fits there. */
export function outline(fields: Fields, indent: string): string[] {
  return Object.entries(fields).flatMap(([name, value]) => {
    const line = `${indent}${name}: ${inline(value)}`;
    if (line.length <= WIDTH || value === null || typeof value !== "object") return [line];
    if (!Array.isArray(value)) return [`${indent}${name}:`, ...outline(value, `${indent}  `)];
    if (value.every((item) => typeof item !== "object")) return [line];
    return [
      `${indent}${name}:`,
      ...outline(Object.fromEntries(value.map((item, at) => [at + 1, item])), `${indent}  `),
    ];
  });
}
