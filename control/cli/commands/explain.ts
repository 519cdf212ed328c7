import type { Command } from "commander";
import { request } from "../../daemon/control/client.js";
import { runDirOption, type RunDirOptions } from "../options.js";
import { jsonText, print } from "../output.js";
import { render } from "../show/explain.js";
import { withPeerNames } from "../show/peer-names.js";

const FIELDS = {
  "lag <name>": "only this LAG",
  "vlan <id>": "the frame's VLAN; each LAG's native VLAN if left out",
  "s-vid <id>": "the VID of its S-tag",
  "c-vid <id>": "the VID of its C-tag, where S-tags are switched",
  "i-sid <id>": "the I-SID of its I-tag",
  "source-mac <mac>": "for a flow that is not IP",
  "destination-mac <mac>": "for a flow that is not IP",
  "source-ip <address>": "for an IPv4 or IPv6 flow",
  "destination-ip <address>": "for an IPv4 or IPv6 flow",
  "source-port <number>": "for a TCP or UDP flow",
  "destination-port <number>": "for a TCP or UDP flow",
};

function kebabCase(name: string): string {
  return name.replace(/[A-Z]/g, (capital) => `-${capital.toLowerCase()}`);
}

async function explain({ runDir, json, ...fields }: RunDirOptions & { json?: boolean }): Promise<void> {
  const { explainRequestSchema } = await import("../../system/explain.js");
  const given = Object.entries(fields).map(([name, value]) => [kebabCase(name), value]);
  const { data: frame, error } = explainRequestSchema.safeParse(Object.fromEntries(given));
  if (error)
    throw new Error(error.issues.map(({ path, message }) => `--${path.join()}: ${message}`).join("\n"));
  const view = await request(runDir, { command: "explain", frame });
  if (json) return print(jsonText(view));
  print(render(withPeerNames(view, await request(runDir, { command: "show", view: "portal" }))));
}

export function register(program: Command): void {
  const command = program
    .command("explain")
    .description("show the conversations, gateway and link of a VLAN or a flow, and why");
  for (const [flag, meaning] of Object.entries(FIELDS)) command.option(`--${flag}`, meaning);
  command.option("--json", "print JSON").addOption(runDirOption()).action(explain);
}
