/** `show portal`: the protocol's own part, then what both protocols have. */
import { fields, table } from "../../base/wire/text.js";
import type { DrcpView } from "../../protocols/drcp/view.js";
import type { MslacpView } from "../../protocols/mslacp/view.js";
import type { SystemPortalView } from "../../system/views.js";
import { render as renderDrcp } from "./drcp.js";
import { render as renderMslacp } from "./mslacp.js";

function protocolPart(view: SystemPortalView): string {
  if (view.protocol === "drcp") return renderDrcp(view as SystemPortalView & DrcpView);
  if (view.protocol === "mslacp") return renderMslacp(view as SystemPortalView & MslacpView);
  return fields([
    ["State", `${view.state}; no portal is configured`],
    ["System", view["system-mac"]],
  ]);
}

export function render(view: SystemPortalView): string {
  const misplaced = Object.entries(view["misplaced-frames"]);
  return [
    protocolPart(view),
    ...(view.drained ? ["This system is drained; `xlag undrain` brings it back."] : []),
    ...(misplaced.length > 0 ? [table(["NOT A PEER LINK", "PORTAL FRAMES HEARD"], misplaced)] : []),
  ].join("\n\n");
}
