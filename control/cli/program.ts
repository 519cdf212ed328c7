/** The command line. Each command imports its code when it runs, so that all of them start quickly. */
import { Command } from "commander";
import { register as check } from "./commands/check.js";

export function createProgram(): Command {
  const program = new Command("xlag").description("Multi-chassis link aggregation for Linux");
  for (const register of [check]) register(program);
  return program;
}
