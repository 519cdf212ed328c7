/** Compares what `show --json` would print with the part of it that a scenario expects. */
import { isSection } from "../../../config/document.js";
import type { Machine } from "../machine.js";

const VIEWS = {
  lags: ({ system }: Machine, now: number) => system.showLags(now),
  portal: ({ system }: Machine, now: number) => system.showPortal(now),
  fdb: ({ system }: Machine) => system.showFdb(),
  lldp: ({ system }: Machine, now: number) => system.showLldp(now),
};

/** A section matches in the keys it has; a list, if each item matches some item; `contains` matches text. */
function differences(path: string, expected: unknown, actual: unknown): string[] {
  const wrong = [`${path} is ${JSON.stringify(actual)}, not ${JSON.stringify(expected)}`];
  if (Array.isArray(expected)) {
    const found = (item: unknown): boolean =>
      Array.isArray(actual) && actual.some((one) => differences(path, item, one).length === 0);
    const empty = Array.isArray(actual) && actual.length === 0;
    return (expected.length === 0 ? empty : expected.every(found)) ? [] : wrong;
  }
  if (!isSection(expected)) return expected === actual ? [] : wrong;
  if (typeof expected.contains === "string") {
    return typeof actual === "string" && actual.includes(expected.contains) ? [] : wrong;
  }
  if (!isSection(actual)) return wrong;
  return Object.entries(expected).flatMap(([key, value]) =>
    differences(`${path}.${key}`, value, actual[key]),
  );
}

export function unmet(
  machine: Machine,
  expected: Partial<Record<keyof typeof VIEWS, unknown>>,
  now: number,
): string[] {
  if (!machine.running) return [`${machine.name} is not running`];
  const views = Object.keys(expected) as (keyof typeof VIEWS)[];
  return views.flatMap((view) =>
    differences(`${machine.name}.${view}`, expected[view], VIEWS[view](machine, now)),
  );
}
