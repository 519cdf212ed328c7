/** Every place in a configuration where an existing interface is named, for rewriting those names. */
import type { Path } from "../base/config/problem.js";
import { isSection } from "./document.js";

/** Gives the names that one stands for. `path` is its list or section. */
export type Rewrite = (name: string, path: Path) => string[];

/** `*` stands for each key of a section. */
const LISTS = [
  ["lags", "*", "members"],
  ["lags", "*", "track"],
  ["portal", "peer-links"],
  ["lldp", "interfaces"],
];
const SECTIONS = [["ports"], ["interfaces"], ["dcbx"], ["lldp", "ports"], ["lags", "*", "links"]];

/** Two entries of a section would have one name. */
export class Collision extends Error {}

function changeAt(
  value: unknown,
  place: readonly string[],
  change: (found: unknown, path: Path) => unknown,
  path: Path = [],
): unknown {
  const [wanted, ...rest] = place;
  if (wanted === undefined) return change(value, path);
  if (!isSection(value)) return value;
  const changed = ([key, inner]: [string, unknown]): [string, unknown] => [
    key,
    wanted === "*" || wanted === key ? changeAt(inner, rest, change, [...path, key]) : inner,
  ];
  return Object.fromEntries(Object.entries(value).map(changed));
}

/** It takes a configuration as it was written or in its normal form, and leaves alone what has the wrong shape. */
export function rewriteNames<T>(config: T, rewrite: Rewrite): T {
  const inList = (list: unknown, path: Path): unknown => {
    const names = (item: unknown): unknown[] => (typeof item === "string" ? rewrite(item, path) : [item]);
    if (Array.isArray(list)) return list.flatMap(names);
    const all = names(list);
    return all.length === 1 ? all[0] : all;
  };
  const inSection = (section: unknown, path: Path): unknown => {
    if (!isSection(section)) return inList(section, path);
    const entries = Object.entries(section).flatMap(([key, inner]) =>
      rewrite(key, path).map((name) => [name, inner] as const),
    );
    const seen = new Set<string>();
    const twice = entries.find(([name]) => seen.size === seen.add(name).size);
    if (twice !== undefined) throw new Collision(`${twice[0]} would be in ${path.join(".")} twice`);
    return Object.fromEntries(entries);
  };
  let result: unknown = config;
  for (const place of LISTS) result = changeAt(result, place, inList);
  for (const place of SECTIONS) result = changeAt(result, place, inSection);
  return result as T;
}

export function isPattern(name: string): boolean {
  return /[*?]/.test(name);
}

/** `*` stands for any characters, and `?` for one. */
export function matchesPattern(pattern: string, name: string): boolean {
  const literal = pattern.replace(/[\\^$.+()[\]{}|]/g, "\\$&");
  return new RegExp(`^${literal.replace(/\*+/g, ".*").replaceAll("?", ".")}$`, "u").test(name);
}
