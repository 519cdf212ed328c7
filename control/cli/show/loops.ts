import { fields, printable, table } from "../../base/wire/text.js";
import type { BlockView, LoopsView } from "../../switching/loops/view.js";

function blocks(blocked: readonly BlockView[]): string[] {
  if (blocked.length === 0) return ["No port is blocked."];
  const rows = blocked.map((block) => {
    const [other, seconds] = [block["other-end"], block["returns-in-seconds"]];
    const returns = seconds === null ? null : `in ${seconds} s`;
    return [block.port, block.system, block["reason-code"], block.vlan, other?.port, other?.system, returns];
  });
  return [
    table(["BLOCKED", "ON SYSTEM", "CAUSE", "VLAN", "OTHER END", "ON SYSTEM", "RETURNS"], rows),
    blocked.map(({ port, reason, remedy }) => printable(`${port}: ${reason}; ${remedy}`)).join("\n"),
  ];
}

export function render({ enabled, blocked, storms, counters }: LoopsView): string {
  const summary = fields([
    ["Loop protection", enabled ? "on" : "off"],
    ["Probes", `${counters["probes-sent"]} sent, ${counters["probes-returned"]} came round`],
    ["Storms", storms.join(", ") || "none"],
  ]);
  return [summary, ...blocks(blocked)].join("\n\n");
}
