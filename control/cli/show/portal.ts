/** `show portal`: the protocol's own part, then what both protocols have. */
import { fields, table } from "../../base/wire/text.js";
import { differenceText } from "../../portal/consistency/differences.js";
import type { DrcpView } from "../../protocols/drcp/view.js";
import type { MslacpView } from "../../protocols/mslacp/view.js";
import type { SystemPortalView } from "../../system/views.js";
import { render as renderDrcp } from "./drcp.js";
import { renderEnvelope } from "./envelope.js";
import { render as renderMslacp } from "./mslacp.js";

function protocolPart(view: SystemPortalView, detail: boolean): string {
  if (view.protocol === "drcp") return renderDrcp(view as SystemPortalView & DrcpView, detail);
  if (view.protocol === "mslacp") return renderMslacp(view as SystemPortalView & MslacpView);
  return fields([
    ["State", `${view.state}; no portal is configured`],
    ["System", view["system-mac"]],
  ]);
}

function featureParts({ channel, differences = [] }: SystemPortalView): string[] {
  const peers = channel?.peers.map((peer) => [peer.name, peer.system, peer["fdb-synchronized"]]) ?? [];
  return [
    ...(peers.length > 0 ? [table(["PEER", "MAC", "FDB SHARED"], peers)] : []),
    ...differences.map((difference) =>
      fields([
        ["Difference", differenceText(difference)],
        ["Action here", difference.action ?? "none"],
        ["Remedy", difference.remedy],
      ]),
    ),
  ];
}

export function render(view: SystemPortalView, { detail = false } = {}): string {
  const misplaced = Object.entries(view["misplaced-frames"]);
  return [
    protocolPart(view, detail),
    ...(view.envelope && view.state === "formed" ? [renderEnvelope(view.envelope)] : []),
    ...featureParts(view),
    ...(view.drained ? ["This system is drained; `xlag undrain` brings it back."] : []),
    ...(misplaced.length > 0 ? [table(["NOT A PEER LINK", "PORTAL FRAMES HEARD"], misplaced)] : []),
  ].join("\n\n");
}
