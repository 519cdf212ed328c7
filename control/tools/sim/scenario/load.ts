import * as z from "zod";
import {
  alternatives,
  ConfigError,
  type Path,
  pathText,
  type Problem,
} from "../../../base/config/problem.js";
import { isSection } from "../../../config/document.js";
import { readDocument } from "../../../config/load.js";
import { type Scenario, scenarioSchema } from "./schema.js";

export interface ScenarioFile {
  scenario: Scenario;
  /** An error that names the file, line and key of each problem. */
  errorFor(problems: readonly Problem[]): ConfigError;
}

const SHAPES: Partial<Record<string, string>> = {
  array: "a list",
  object: "a section of `key: value` lines",
  record: "a section of `name: value` lines",
  string: "a name",
};

/** Words the faults for which the schema has no message of its own. */
function wording(issue: z.core.$ZodRawIssue): string | undefined {
  switch (issue.code) {
    case "invalid_type":
      return `is ${issue.input === undefined ? "missing" : "of the wrong kind"}; write ${SHAPES[issue.expected] ?? issue.expected}`;
    case "unrecognized_keys": {
      const known = issue.inst instanceof z.ZodObject ? Object.keys(issue.inst.shape) : [];
      return `unknown key ${issue.keys.join(", ")}; remove it${known.length > 0 ? `, or use ${alternatives(known)}` : ""}`;
    }
    case "invalid_key":
      return `${issue.issues[0]?.message}`;
    default:
      return undefined;
  }
}

export function loadScenario(file: string): ScenarioFile {
  const document = readDocument(file);
  const errorFor = (problems: readonly Problem[]): ConfigError =>
    new ConfigError(
      file,
      problems.map(({ path, message, line }) => ({
        line: line ?? document.lineOf(path),
        key: pathText(path) || null,
        message,
      })),
    );
  if (!isSection(document.value) || !Object.hasOwn(document.value, "systems")) {
    const message =
      "has no `systems`, so it is not a scenario; put each configuration under systems.NAME, as in examples/scenarios";
    throw errorFor([...document.problems, { path: [], message }]);
  }
  const { data: scenario, error } = scenarioSchema.safeParse(document.value, { error: wording });
  const refused = error?.issues.map(({ path, message }) => ({ path: path as Path, message })) ?? [];
  if (scenario === undefined || document.problems.length > 0)
    throw errorFor([...document.problems, ...refused]);
  return { scenario, errorFor };
}
