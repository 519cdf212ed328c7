import { type Command, Option } from "commander";
import type { DemoOptions } from "../../tools/lab/demo.js";
import { print } from "../output.js";

export function register(program: Command): void {
  program
    .command("demo")
    .description("build a portal in network namespaces, break it under traffic, and clean up")
    .addOption(
      new Option("--partner <kind>", "what aggregates with the portal")
        .choices(["xlag", "ovs"])
        .default("xlag"),
    )
    .addOption(
      new Option("--protocol <name>", "what joins the systems").choices(["drcp", "mslacp"]).default("drcp"),
    )
    .action(async (options: DemoOptions) => {
      const { runDemo } = await import("../../tools/lab/demo.js");
      await runDemo(options, print);
    });
}
