/** The commands that start the daemon and take it away. */
import type { Command } from "commander";
import { raisePriority } from "../../daemon/priority.js";
import { DEFAULT_CONFIG, path, runDirOption, type RunDirOptions } from "../options.js";
import { print } from "../output.js";

async function run({
  config,
  runDir,
  pinDir,
}: RunDirOptions & { config: string; pinDir: string }): Promise<void> {
  // First, because loading the code is much of the time that a restart takes.
  raisePriority();
  const { loadDaemon } = await import("../daemon-code.js");
  await loadDaemon().runDaemon({ configFile: config, runDir, pinDir });
}

async function stop({ runDir }: RunDirOptions): Promise<void> {
  const { stopDaemon } = await import("../../daemon/stop.js");
  const outcome = await stopDaemon(runDir);
  print(
    outcome === "stopped" ? "Stopped." : "No daemon was running; removed the data plane that one had left.",
  );
}

export function register(program: Command): void {
  program
    .command("run")
    .description("run the daemon in the foreground")
    .option("-c, --config <file>", "the configuration, in YAML or JSON", path, DEFAULT_CONFIG)
    .addOption(runDirOption())
    .option("--pin-dir <dir>", "a folder on a bpffs for the data plane", path, "/sys/fs/bpf/xlag")
    .addHelpText(
      "after",
      "\nSIGHUP reloads. SIGTERM and Ctrl-C leave the data plane forwarding for the next\ndaemon; `xlag stop` removes it. XLAG_LOG_LEVEL sets the log level.",
    )
    .action(run);
  program
    .command("stop")
    .description("leave the portal, detach from all interfaces and exit")
    .addOption(runDirOption())
    .action(stop);
}
