/** The command line. Each command imports its heavy code when it runs, so that all of them start quickly. */
import { readFileSync } from "node:fs";
import { Command } from "commander";
import { register as build } from "./commands/build.js";
import { register as check } from "./commands/check.js";
import { register as control } from "./commands/control.js";
import { register as daemon } from "./commands/daemon.js";
import { register as decode } from "./commands/decode.js";
import { register as demo } from "./commands/demo.js";
import { register as explain } from "./commands/explain.js";
import { register as show } from "./commands/show.js";
import { register as sim } from "./commands/sim.js";

function version(): string {
  const manifest = readFileSync(new URL("../../package.json", import.meta.url), "utf8");
  return (JSON.parse(manifest) as { version: string }).version;
}

export function createProgram(): Command {
  const program = new Command("xlag")
    .description("Multi-chassis link aggregation for Linux, forwarding in XDP.")
    .version(version())
    .showHelpAfterError("(add --help for usage)");
  const groups = {
    "Daemon:": [daemon, show, explain, control],
    "Configuration:": [check],
    "Tools:": [demo, sim, decode, build],
  };
  for (const [heading, commands] of Object.entries(groups)) {
    program.commandsGroup(heading);
    for (const register of commands) register(program);
  }
  return program.helpCommand("help [command]", "show a command's options");
}
