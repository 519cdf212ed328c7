/** The commands that change what a running daemon does. */
import { Argument, type Command, Option } from "commander";
import { request } from "../../daemon/control/client.js";
import { checkDrain } from "../drain-check.js";
import { portOption, runDirOption, type RunDirOptions, vlanOption } from "../options.js";
import { complain, print } from "../output.js";

async function reload({ runDir }: RunDirOptions): Promise<void> {
  const { changed, warnings } = await request(runDir, { command: "reload" });
  for (const warning of warnings) complain(`warning: ${warning}`);
  print(changed ? "Reloaded." : "Reloaded; nothing had changed.");
}

async function drain({
  runDir,
  ...care
}: RunDirOptions & { safe?: boolean; force?: boolean }): Promise<void> {
  await checkDrain(await request(runDir, { command: "show", view: "lags" }), care);
  const { changed } = await request(runDir, { command: "drain", on: true });
  print(changed ? "Drained; `xlag undrain` brings the traffic back." : "Already drained.");
}

async function undrain({ runDir }: RunDirOptions): Promise<void> {
  const { changed } = await request(runDir, { command: "drain", on: false });
  print(changed ? "No longer drained." : "Was not drained.");
}

async function clear(
  table: string,
  { runDir, port, vlan }: RunDirOptions & { port?: string; vlan?: number },
): Promise<void> {
  if (table === "counters") {
    if ((port ?? vlan) !== undefined) throw new Error("--port and --vlan apply only to clear fdb");
    await request(runDir, { command: "clear-counters" });
    return print("Cleared what xlag show counts. Metrics count on.");
  }
  const { removed } = await request(runDir, { command: "clear-fdb", port, vlan });
  print(`Removed ${removed} ${removed === 1 ? "address" : "addresses"}.`);
}

export function register(program: Command): void {
  const command = (name: string, description: string): Command =>
    program.command(name).description(description).addOption(runDirOption());
  command("reload", "apply what changed in the configuration file").action(reload);
  command("drain", "move multi-chassis traffic to the other systems")
    .option("--safe", "refuse if a LAG would go down")
    .addOption(new Option("--force", "do not ask, even on a terminal").conflicts("safe"))
    .action(drain);
  command("undrain", "take multi-chassis traffic again").action(undrain);
  command("clear", "forget learned addresses, or set the counters to zero")
    .addArgument(new Argument("<table>", "the table to clear").choices(["fdb", "counters"]))
    .addOption(portOption())
    .addOption(vlanOption())
    .action(clear);
}
