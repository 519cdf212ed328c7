import type { Command } from "commander";

/** The commands that load the addon or the BPF programs. */
const NEED_NATIVE_PARTS = ["run", "demo"];

export function register(program: Command): void {
  program
    .command("build")
    .description("compile the native parts, if npm ran no install script")
    .action(async () => (await import("../build.js")).build());
  program.hook("preAction", async (_program, command) => {
    if (NEED_NATIVE_PARTS.includes(command.name())) (await import("../build.js")).buildIfMissing();
  });
}
