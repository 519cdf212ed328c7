/** The command line. Each command imports its heavy code when it runs, so that all of them start quickly. */
import { readFileSync } from "node:fs";
import { Command } from "commander";

/** The modules of `commands/`, under their headings in the help. */
const GROUPS = {
  "Daemon:": ["daemon", "show", "explain", "capture", "control"],
  "Configuration:": ["check"],
  "Tools:": ["selftest", "demo", "sim", "decode", "build"],
};

interface Commands {
  register(program: Command): void;
}

function version(): string {
  const manifest = readFileSync(new URL("../../package.json", import.meta.url), "utf8");
  return (JSON.parse(manifest) as { version: string }).version;
}

/** For `run` it loads no other command, because that would lengthen every restart. */
export async function createProgram(firstArgument?: string): Promise<Command> {
  const program = new Command("xlag")
    .description("Multi-chassis link aggregation for Linux, forwarding in XDP.")
    .version(version())
    .showHelpAfterError("(add --help for usage)");
  for (const [heading, names] of Object.entries(firstArgument === "run" ? { "": ["daemon"] } : GROUPS)) {
    program.commandsGroup(heading);
    const modules = names.map((name) => import(`./commands/${name}.js`) as Promise<Commands>);
    for (const commands of await Promise.all(modules)) commands.register(program);
  }
  return program.helpCommand("help [command]", "show a command's options");
}
