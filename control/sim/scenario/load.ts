import { type Document, parseDocument } from "../../config/document.js";
import { decodeText, readBounded } from "../../config/encoding.js";
import { FILE_LIMITS } from "../../config/limits.js";
import { ConfigError, type Path, pathText, type Problem, Unreadable } from "../../config/problem.js";
import { type Scenario, scenarioSchema } from "./schema.js";

export interface ScenarioFile {
  scenario: Scenario;
  /** An error that names the file, line and key of each problem. */
  errorFor(problems: readonly Problem[]): ConfigError;
}

function readDocument(file: string): Document {
  try {
    return parseDocument(decodeText(readBounded(file, FILE_LIMITS.bytes)));
  } catch (error) {
    if (!(error instanceof Unreadable)) throw error;
    throw new ConfigError(file, [{ line: error.line, key: null, message: error.message }]);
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
  const { data: scenario, error } = scenarioSchema.safeParse(document.value ?? {});
  const refused = error?.issues.map(({ path, message }) => ({ path: path as Path, message })) ?? [];
  if (scenario === undefined || document.problems.length > 0)
    throw errorFor([...document.problems, ...refused]);
  return { scenario, errorFor };
}
