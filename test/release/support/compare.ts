/** Comparisons in which the new build may add to what the old one gave, but take nothing away. */
import assert from "node:assert/strict";

const kindOf = (value: unknown): string =>
  value === null ? "null" : Array.isArray(value) ? "list" : typeof value;

/** Each place where `current` lacks or changes a value of `old`. Objects may gain keys. */
export function changedValues(old, current, path = ""): string[] {
  const kind = kindOf(old);
  const alike = kind === kindOf(current) && (kind !== "list" || old.length === current.length);
  if (alike && (kind === "object" || kind === "list"))
    return Object.keys(old).flatMap((key) => changedValues(old[key], current[key], `${path}/${key}`));
  return old === current ? [] : [`${path} was ${JSON.stringify(old)}, and is ${JSON.stringify(current)}`];
}

/** Every field's path, and unless it is null, its path and type. The items of a list share one path. */
export function fieldsOf(value, path = ""): string[] {
  const kind = kindOf(value);
  if (kind === "null") return [path];
  const inner =
    kind === "list" || kind === "object"
      ? Object.entries(value).flatMap(([key, item]) =>
          fieldsOf(item, `${path}/${kind === "list" ? "*" : key}`),
        )
      : [];
  return [...new Set([path, `${path}: ${kind}`, ...inner])];
}

export function assertKept(old: readonly string[], current: readonly string[]): void {
  assert.notEqual(old.length, 0, "the old build gave nothing to compare with");
  const gone = old.filter((each) => !current.includes(each));
  assert.ok(gone.length === 0, `the last release had these, and this build has not:\n${gone.join("\n")}`);
}
