/** Warnings about what was probably copied or left out by mistake. */
import type { Problem } from "../base/config/problem.js";
import { valueAt } from "./explain.js";
import type { Config } from "./schema.js";

/** The key in the shipped examples. */
const EXAMPLE_KEY = "replace-this-secret";

function* hostWarnings(config: Config, written: unknown): Generator<Problem> {
  const unplaced = Object.keys(config["host-interfaces"]).filter(
    (name) => valueAt(written, ["host-interfaces", name, "vlan"]) === undefined,
  );
  for (const name of unplaced) {
    const named = Number(/(?:vlan[._-]?|\.)(\d{1,4})$/i.exec(name)?.[1] ?? 1);
    const other = unplaced.find((each) => each !== name);
    if (named === 1 && other === undefined) continue;
    const company = other === undefined ? "" : `, as ${other} is`;
    const message = `has no vlan, so it is in VLAN 1${company}; add vlan: ${named === 1 ? "ID" : named}`;
    yield { path: ["host-interfaces", name], message };
  }
}

/** `written` is the configuration as the file has it. The keys must have been read from their files. */
export function* slips(config: Config, written: unknown): Generator<Problem> {
  yield* hostWarnings(config, written);
  for (const name of ["key", "extra-key"] as const) {
    if (config.portal?.[name] !== EXAMPLE_KEY) continue;
    yield {
      path: ["portal", config.portal[`${name}-file`] === undefined ? name : `${name}-file`],
      message: "is the examples' key, which anyone can look up; make one with `openssl rand -hex 16`",
    };
  }
}
