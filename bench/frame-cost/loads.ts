/** Known unicast for the switches under test. */
import type { Lab } from "../../control/tools/lab/index.js";
import { PORTAL_VLAN, portalSystem, SYSTEMS, teach } from "./devices.js";
import { encapsulated, flows, overUdp, stations } from "./frames.js";
import type { Load, Meter } from "./meter.js";
import type { Testbed } from "./testbed.js";

export const STATIONS = 1024;
export const FLOWS = 4096;

/** Traffic from "a" to "b" and back, with every station learned. */
export async function bothWays(
  meter: Meter,
  testbed: Testbed,
  count: number,
  vlan?: number,
  retag = (frame: Buffer): Buffer => frame,
): Promise<[Load, Load]> {
  const [left, right] = [stations("left", count), stations("right", count)];
  const flowCount = Math.max(FLOWS, 4 * count);
  const there = { testbed, ingress: "a", frames: flows(left, right, flowCount, vlan).map(retag) };
  const back = { testbed, ingress: "b", frames: flows(right, left, flowCount, vlan).map(retag) };
  await teach(meter, 2 * count, there, back);
  return [there, back];
}

/** Traffic on to a peer link, and off it. */
export async function peerLinkLoads(
  lab: Lab,
  meter: Meter,
  label: string,
  program?: string,
  variant?: "udp",
): Promise<[Load, Load]> {
  const [left, remote] = [stations("left", STATIONS), stations("remote", STATIONS)];
  const testbed = await portalSystem(lab, label, program, remote, variant);
  const carried = flows(remote, left, FLOWS, PORTAL_VLAN);
  const envelopes = encapsulated(carried, SYSTEMS.other, SYSTEMS.tested, PORTAL_VLAN);
  const off = { testbed, ingress: "peer", frames: variant === "udp" ? envelopes.map(overUdp) : envelopes };
  const on = { testbed, ingress: "a", frames: flows(left, remote, FLOWS, PORTAL_VLAN) };
  await teach(meter, 2 * STATIONS, on, off);
  return [on, off];
}

export async function portalLoads(lab: Lab, meter: Meter, program?: string): Promise<Record<string, Load>> {
  const build = program === undefined ? "" : "old-";
  const [down, up] = await bothWays(
    meter,
    await portalSystem(lab, `${build}portal`, program),
    STATIONS,
    PORTAL_VLAN,
  );
  const [on, off] = await peerLinkLoads(lab, meter, `${build}peering`, program);
  return {
    "xlag, tagged on a portal, port to LAG": down,
    "xlag, tagged on a portal, LAG to port": up,
    "xlag, on to a peer link": on,
    "xlag, off a peer link": off,
  };
}
