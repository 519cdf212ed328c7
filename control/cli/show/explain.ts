import { type Cell, fields } from "../../base/wire/text.js";
import type { Decision, ExplainView, LagExplanation } from "../../system/explain.js";

function conversation({ conversation: id, algorithm }: Decision): string {
  return `${id ?? "any"} (${algorithm})`;
}

function place(decision: Decision): string | null {
  return decision.local ? `${decision.system} (this system)` : decision.system;
}

function section([lag, { vlan, gateway, link }]: [string, LagExplanation]): string {
  const ofGateway: [string, Cell][] =
    gateway === null
      ? []
      : [
          ["Gateway conversation", conversation(gateway)],
          ["Gateway", place(gateway)],
          ["Why", gateway.why],
        ];
  return fields([
    ["LAG", lag],
    ["VLAN", vlan],
    ...ofGateway,
    ["Port conversation", conversation(link)],
    ["Link", link.member ?? (link.system && `a link of ${link.system}`)],
    ["Why", link.why],
  ]);
}

export function render(view: ExplainView): string {
  return Object.entries(view).map(section).join("\n\n");
}
