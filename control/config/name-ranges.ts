/** Short ways to write several interfaces: `swp[1-4]`, `eth{0..1}` and `swp1,swp2`. */
import { readFileSync } from "node:fs";
import { type Path, type Problem, quoted } from "../base/config/problem.js";
import { LIMITS } from "../base/model/limits.js";
import { isSection } from "./document.js";
import { valueAt } from "./explain.js";
import { Collision, isPattern, rewriteNames } from "./interface-names.js";
import { validate, type Validated } from "./validate.js";

const LONGEST_EXPRESSION = 4096;
/** More than any valid file has. It bounds the time spent on a wrong one. */
const MOST_RANGES = 8 * LIMITS.interfaces;
const GROUP = /\[([^[\]{}]+)\]|\{([^[\]{}]+)\}/;
/** Commas and spaces, but for those inside a group. */
const SEPARATOR = /[\s,]+(?![^[\]{}]*[\]}])/;
/** As in swp1-4 and swp1-swp4. Many real names look the same, so these are never expanded. */
const BARE_RANGE = /^(.*\D)(\d+)-\1?(\d+)$/;

/** The names of this network namespace's interfaces, read without the kernel's network lock. */
export function presentInterfaces(): Set<string> {
  try {
    const lines = readFileSync("/proc/self/net/dev", "utf8").split("\n").slice(2);
    return new Set(lines.map((line) => line.slice(0, line.indexOf(":")).trim()));
  } catch {
    return new Set();
  }
}

function choicesIn(group: string): string[] {
  return group.split(",").flatMap((item) => {
    const [, from, to] = /^ *(\d{1,9}) *(?:-|\.\.) *(\d{1,9}) *$/.exec(item) ?? [];
    if (from === undefined || to === undefined) return [item.trim()];
    const [first, step] = [Number(from), Math.sign(Number(to) - Number(from))];
    const length = Math.min(Math.abs(Number(to) - first), LIMITS.interfaces) + 1;
    const width = from.startsWith("0") ? from.length : 0;
    return Array.from({ length }, (_, index) => String(first + step * index).padStart(width, "0"));
  });
}

/** It stops at one more than a system can have, which the schema then refuses. */
function expand(expression: string): string[] {
  const names: string[] = [];
  const add = (text: string): void => {
    const found = GROUP.exec(text);
    if (found === null) return void names.push(text);
    const [before, after] = [text.slice(0, found.index), text.slice(found.index + found[0].length)];
    for (const choice of choicesIn(found[1] ?? found[2] ?? ""))
      if (names.length <= LIMITS.interfaces) add(before + choice + after);
  };
  for (const part of expression.split(SEPARATOR)) if (part !== "") add(part);
  return names;
}

function doubtAbout(name: string, path: Path): string | null {
  const [, stem, first, last] = BARE_RANGE.exec(name) ?? [];
  if (Number(first) < Number(last)) return `for several, write "${stem}[${first}-${last}]"`;
  return isPattern(name) && path.join() !== "ports" ? "a pattern works only under ports" : null;
}

/** Validates a configuration with its ranges written out. A name that an interface or a LAG has is no range. */
export function validateWithRanges(
  value: unknown,
  present = presentInterfaces(),
): Validated & { advice: Problem[] } {
  const lags = valueAt(value, ["lags"]);
  const isReal = (name: string): boolean =>
    present.has(name) || (isSection(lags) && Object.hasOwn(lags, name));
  const advice: Problem[] = [];
  const ranges: { name: string; path: Path }[] = [];
  const rewrite = (text: string, path: Path): string[] => {
    if (ranges.length > MOST_RANGES) return [text];
    const plain =
      isReal(text) || text.length > LONGEST_EXPRESSION || !(GROUP.test(text) || text.includes(","));
    const names = plain ? [text] : expand(text);
    if (!plain) ranges.push({ name: text, path });
    for (const name of names) {
      const doubt = isReal(name) ? null : doubtAbout(name, path);
      if (doubt !== null)
        advice.push({
          path,
          message: `${quoted(name)} is taken for one interface, and there is none of that name; ${doubt}`,
        });
    }
    return names;
  };
  let expanded: Validated | null = null;
  let fault: string | undefined;
  try {
    expanded = validate(rewriteNames(value, rewrite));
    fault = expanded.problems[0]?.message;
  } catch (error) {
    if (!(error instanceof Collision)) throw error;
    fault = error.message;
  }
  if (expanded !== null && (fault === undefined || ranges.length === 0)) return { ...expanded, advice };
  // Releases before 0.3.0 took every such text for one name, and what they accepted must still run.
  const literal = validate(value);
  if (expanded !== null && literal.problems.length > 0) return { ...expanded, advice };
  for (const { name, path } of ranges)
    advice.push({
      path,
      message: `${quoted(name)} is taken for one interface, because no range can be written out while this is wrong: ${fault}`,
    });
  return { ...literal, advice };
}
