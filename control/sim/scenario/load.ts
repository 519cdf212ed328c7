import { readDocument } from "../../config/load.js";
import { ConfigError, type Path, pathText, type Problem } from "../../config/problem.js";
import { type Scenario, scenarioSchema } from "./schema.js";

export interface ScenarioFile {
  scenario: Scenario;
  /** An error that names the file, line and key of each problem. */
  errorFor(problems: readonly Problem[]): ConfigError;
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
  const { data: scenario, error } = scenarioSchema.safeParse(document.value ?? {});
  const refused = error?.issues.map(({ path, message }) => ({ path: path as Path, message })) ?? [];
  if (scenario === undefined || document.problems.length > 0)
    throw errorFor([...document.problems, ...refused]);
  return { scenario, errorFor };
}
