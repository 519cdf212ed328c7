import { fields, printable, table } from "../../base/wire/text.js";
import type { EvpnView, FabricView } from "../../portal/evpn/standing.js";

const MOST_ENDPOINTS = 4;
const SENDS = { itself: "itself", "through-others": "through the other systems", nothing: "nothing" };

const because = (state: string, reason: string | null): string =>
  reason === null ? state : `${state}: ${reason}`;

function endpointsText(endpoints: readonly string[]): string {
  const more = endpoints.length - MOST_ENDPOINTS;
  return endpoints.slice(0, MOST_ENDPOINTS).join(", ") + (more > 0 ? ` and ${more} more` : "");
}

function summary(view: FabricView): string {
  const daemons = Object.entries(view.frr).map(([name, runs]) => `${name} ${runs ? "runs" : "is missing"}`);
  const state = because(view.advertised ? "advertised" : "withdrawn", view["withdrawn-reason"]);
  return fields([
    ["Tunnel address", `${view.address}, ${state}`],
    ["Sends", because(SENDS[view.sends], view["sends-reason"])],
    ["FRR", daemons.join(", ")],
  ]);
}

export function render(view: EvpnView): string {
  if (!view.enabled) return "The configuration has no evpn section.";
  const uplinks = Object.entries(view.uplinks).map(([name, { state, mtu }]) => [
    name,
    state,
    mtu,
    view["needed-mtu"],
  ]);
  const vnis = view.vnis.map((each) => [
    each.vlan,
    each.vni,
    each["local-addresses"],
    each["remote-addresses"],
    endpointsText(each["remote-vteps"]),
  ]);
  return [
    summary(view),
    table(["UPLINK", "STATE", "MTU", "NEEDED"], uplinks),
    table(["VLAN", "VNI", "LOCAL MACS", "REMOTE MACS", "REMOTE ENDPOINTS"], vnis),
    view.problems.map((problem) => printable(`Problem: ${problem}`)).join("\n"),
  ]
    .filter((part) => part !== "")
    .join("\n\n");
}
