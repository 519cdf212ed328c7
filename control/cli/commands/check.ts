import type { Command } from "commander";
import { printable } from "../../base/wire/text.js";
import { DEFAULT_CONFIG } from "../options.js";
import { complain, jsonText, print } from "../output.js";

async function check(file: string, options: { json?: boolean }): Promise<void> {
  const { checkConfig, shownConfig } = await import("../../config/load.js");
  const { findingText } = await import("../../base/config/problem.js");
  const { config, warnings } = checkConfig(file);
  for (const warning of warnings) complain(`warning: ${findingText(file, warning)}`);
  print(options.json ? jsonText(shownConfig(config)) : `${printable(file)} is valid`);
}

async function schema(): Promise<void> {
  const { configJsonSchema } = await import("../../config/json-schema.js");
  print(jsonText(configJsonSchema()));
}

export function register(program: Command): void {
  program
    .command("check")
    .description("validate a configuration file")
    .argument("[file]", "the configuration, in YAML or JSON", DEFAULT_CONFIG)
    .option("--json", "print it normalised, with defaults and without the key")
    .action(check);
  program.command("schema").description("print the configuration's JSON Schema, for editors").action(schema);
}
