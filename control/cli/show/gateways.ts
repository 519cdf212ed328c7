import { fields, printable, table } from "../../base/wire/text.js";
import type { GatewaysView } from "../../portal/gateway/view.js";

export function render(view: GatewaysView): string {
  const rows = Object.entries(view.interfaces).map(([name, gateway]) => [
    name,
    gateway.vlan,
    gateway["anycast-mac"],
    gateway["handed-to"] ?? (gateway.reason === null ? "this system" : "nobody"),
    gateway["shared-addresses"].join(" "),
  ]);
  return [
    fields([["Stateful", view.stateful]]),
    rows.length > 0
      ? table(["INTERFACE", "VLAN", "ANYCAST MAC", "ROUTED BY", "SHARED ADDRESSES"], rows)
      : "No host interface has an anycast-mac.",
    ...(view.problems.length > 0 ? [view.problems.map(printable).join("\n")] : []),
  ].join("\n\n");
}
