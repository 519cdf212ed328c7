/** `show portal`: the protocol's own part, then what both protocols have. */
import type { MslacpView } from "../../mslacp/view.js";
import type { WatchView } from "../../portal/neighbour-watch.js";
import type { SystemPortalView } from "../../system/views.js";
import { type Cell, fields, table } from "../text.js";
import { render as renderMslacp } from "./mslacp.js";

function protocolPart(view: SystemPortalView): string {
  if (view.protocol === "mslacp") return renderMslacp(view as SystemPortalView & MslacpView);
  return fields([
    ["State", `${view.state}; no portal is configured`],
    ["System", view["system-mac"]],
  ]);
}

function section(headers: string[], rows: Cell[][]): string[] {
  return rows.length === 0 ? [] : [table(headers, rows)];
}

export function render(view: SystemPortalView & Partial<WatchView>): string {
  const { keepalive = [], lost = [] } = view;
  return [
    protocolPart(view),
    ...(view.drained ? ["This system is drained; `xlag undrain` brings it back."] : []),
    ...section(
      ["KEEPALIVE", "SYSTEM", "STATE", "ERROR"],
      keepalive.map(({ address, system, state, error }) => [address, system, state, error]),
    ),
    ...section(
      ["LOST SYSTEM", "VERDICT"],
      lost.map(({ system, verdict }) => [system, verdict]),
    ),
    ...section(["NOT A PEER LINK", "PORTAL FRAMES HEARD"], Object.entries(view["misplaced-frames"])),
  ].join("\n\n");
}
