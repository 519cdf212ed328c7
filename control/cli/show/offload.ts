import { fields, printable, table } from "../../base/wire/text.js";
import type { OffloadView } from "../../kernel/dataplane/routing/view.js";

const MAIN_TABLE = 254;

function stateText({ state, reason }: OffloadView): string {
  if (state === "mirrored") return "in XDP, by the mirror";
  if (state === "unavailable") return `by the kernel: ${reason}`;
  const why = state === "reading" ? "while its tables are read" : "since the mirror failed";
  return `in XDP, asking the kernel ${why}${reason === null ? "" : `: ${reason}`}`;
}

export function render(view: OffloadView): string {
  if (view.state === "off") return "routing.offload is off, so the kernel routes every packet.";
  const { connmark, tables, readings, reason } = view;
  const summary = fields([
    ["Routing", stateText(view)],
    [
      "Firewall",
      connmark === null ? "bypassed" : `obeyed; offloads connections with mark 0x${connmark.toString(16)}`,
    ],
    ["Packets", `${view.routed} routed in XDP, ${view["route-lookups"]} questions to the kernel`],
    [
      "Mirror",
      `${view.neighbours} neighbours, ${Math.ceil(view["used-octets"] / 1024)} kB, ${view["pending-changes"]} changes waiting`,
    ],
    ["Readings", view.state === "mirrored" ? `${readings}, the last because ${reason}` : String(readings)],
  ]);
  const rows = tables.map((each) => [
    each.table === MAIN_TABLE ? "main" : each.table,
    each.family,
    each.prefixes,
  ]);
  const asked = view["asked-prefixes"];
  const exceptions = [
    ...(asked > 0 ? [`${asked} prefixes, whose routes the mirror cannot express`] : []),
    ...view.exceptions,
  ];
  return [
    summary,
    ...(rows.length > 0 ? [table(["TABLE", "FAMILY", "PREFIXES"], rows)] : []),
    ...(exceptions.length > 0
      ? [["Left to the kernel:", ...exceptions.map((each) => `  ${printable(each)}`)].join("\n")]
      : []),
  ].join("\n\n");
}
