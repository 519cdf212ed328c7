/** The commands that change what a running daemon does. */
import { Argument, type Command } from "commander";
import { request } from "../../daemon/control/client.js";
import { portOption, runDirOption, type RunDirOptions, vlanOption } from "../options.js";
import { complain, print } from "../output.js";

async function reload({ runDir }: RunDirOptions): Promise<void> {
  const { changed, warnings } = await request(runDir, { command: "reload" });
  for (const warning of warnings) complain(`warning: ${warning}`);
  print(changed ? "Reloaded." : "Reloaded; nothing had changed.");
}

async function drain({ runDir }: RunDirOptions): Promise<void> {
  const { changed } = await request(runDir, { command: "drain", on: true });
  print(changed ? "Drained; `xlag undrain` brings the traffic back." : "Already drained.");
}

async function undrain({ runDir }: RunDirOptions): Promise<void> {
  const { changed } = await request(runDir, { command: "drain", on: false });
  print(changed ? "No longer drained." : "Was not drained.");
}

async function clear(
  _table: string,
  { runDir, port, vlan }: RunDirOptions & { port?: string; vlan?: number },
): Promise<void> {
  const { removed } = await request(runDir, { command: "clear-fdb", port, vlan });
  print(`Removed ${removed} ${removed === 1 ? "address" : "addresses"}.`);
}

export function register(program: Command): void {
  const command = (name: string, description: string): Command =>
    program.command(name).description(description).addOption(runDirOption());
  command("reload", "apply what changed in the configuration file").action(reload);
  command("drain", "move multi-chassis traffic to the other systems").action(drain);
  command("undrain", "take multi-chassis traffic again").action(undrain);
  command("clear", "forget learned addresses")
    .addArgument(new Argument("<table>", "the table to clear").choices(["fdb"]))
    .addOption(portOption())
    .addOption(vlanOption())
    .action(clear);
}
