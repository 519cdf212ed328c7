import type { Command } from "commander";

export function register(program: Command): void {
  program
    .command("check")
    .description("validate a configuration file")
    .argument("<file>", "the configuration, in YAML or JSON")
    .action(async (file: string) => {
      const { loadConfig } = await import("../../config/load.js");
      loadConfig(file);
    });
}
