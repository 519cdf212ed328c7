/** The cost of a frame in xlag, beside a bare XDP redirect and the Linux bridge. */
import { availableParallelism } from "node:os";
import { BROADCAST_MAC } from "../../control/base/wire/mac.js";
import { type Lab, withLab } from "../../control/tools/lab/index.js";
import {
  bareRedirect,
  linuxBridge,
  PORTAL_VLAN,
  portalSystem,
  portAndLag,
  xlagSwitch,
} from "../frame-cost/devices.js";
import { asIpv6, flows, stations, withSTag } from "../frame-cost/frames.js";
import { type Gauge, gaugeOf, interleave } from "../frame-cost/interleave.js";
import { bothWays, FLOWS, peerLinkLoads, portalLoads, STATIONS } from "../frame-cost/loads.js";
import { type Load, Meter } from "../frame-cost/meter.js";
import { openVswitch } from "../frame-cost/open-vswitch.js";
import type { Table } from "../table.js";

/** So few that the FDB is never missing from the CPU's cache, which shows what those misses cost. */
const FEW_STATIONS = 4;
const MANY_STATIONS = 64_000;
const FIVE_PORTS = ["a", "b", "c", "d", "e"];

const BARE = "bare XDP redirect";
const BRIDGE = "Linux bridge";
const OVS = "Open vSwitch over AF_XDP";
const FULL_BRIDGE = "Linux bridge, 128,000 addresses";
const FLOODING_BRIDGE = "Linux bridge, flood to 4 ports";

/** What each of xlag's paths is compared with, and must reach. */
const TARGETS: Record<string, { bridge?: string; bare?: number; speedUp?: number }> = {
  "xlag, port to LAG": { bridge: BRIDGE, bare: 1.5, speedUp: 4 },
  "xlag, LAG to port": { bridge: BRIDGE, bare: 1.5, speedUp: 4 },
  "xlag, tagged on a portal, port to LAG": { bridge: BRIDGE, bare: 1.7 },
  "xlag, tagged on a portal, LAG to port": { bridge: BRIDGE, bare: 1.7 },
  "xlag, on to a peer link": { bridge: BRIDGE, bare: 1.8 },
  "xlag, off a peer link": { bridge: BRIDGE, bare: 1.8 },
  "xlag, 128,000 addresses": { bridge: FULL_BRIDGE, speedUp: 3 },
  "xlag, flood to 4 ports": { bridge: FLOODING_BRIDGE, speedUp: 1 },
};

/** Paths that may cost only so much more than their plain form. */
const VARIANTS: Record<string, { plain: string; most: number }> = {
  "xlag, on to a peer link, UDP envelope": { plain: "xlag, on to a peer link", most: 1.1 },
  "xlag, off a peer link, UDP envelope": { plain: "xlag, off a peer link", most: 1.1 },
  "xlag, S-tagged on a portal, port to LAG": { plain: "xlag, tagged on a portal, port to LAG", most: 1.05 },
  "xlag, S-tagged on a portal, LAG to port": { plain: "xlag, tagged on a portal, LAG to port", most: 1.05 },
};

async function variantLoads(lab: Lab, meter: Meter): Promise<Record<string, Load>> {
  const [on, off] = await peerLinkLoads(lab, meter, "udp", undefined, "udp");
  const provider = await portalSystem(lab, "provider", undefined, [], "s-tag");
  const [down, up] = await bothWays(meter, provider, STATIONS, PORTAL_VLAN, withSTag);
  return {
    "xlag, on to a peer link, UDP envelope": on,
    "xlag, off a peer link, UDP envelope": off,
    "xlag, S-tagged on a portal, port to LAG": down,
    "xlag, S-tagged on a portal, LAG to port": up,
  };
}

/** It is stopped between its rounds, since it never quite sleeps. */
async function openVswitchLoad(lab: Lab, meter: Meter): Promise<Load> {
  const { testbed, process } = await openVswitch(lab, availableParallelism() - 1);
  const [there] = await bothWays(meter, testbed, STATIONS);
  return { ...there, process };
}

async function allLoads(lab: Lab, meter: Meter): Promise<Record<string, Load>> {
  const [toLag, fromLag] = await bothWays(meter, await portAndLag(lab, "xlag"), STATIONS);
  const bridge = async (label: string, count: number): Promise<Load> =>
    (await bothWays(meter, linuxBridge(lab, label, ["a", "b"]), count))[0];
  const flood = {
    ingress: "a",
    frames: flows(stations("left", STATIONS), [BROADCAST_MAC], FLOWS),
    copies: 4,
  };
  const ports = Object.fromEntries(FIVE_PORTS.map((name) => [name, {}]));
  return {
    [BARE]: { ...toLag, testbed: bareRedirect(lab, "redirect") },
    "the same, over two interfaces": { ...toLag, testbed: bareRedirect(lab, "spread") },
    "the same, with xlag's lookups alone": { ...toLag, testbed: bareRedirect(lab, "lookups") },
    "xlag, port to LAG": toLag,
    "xlag, port to LAG, 8 addresses": (await bothWays(meter, await portAndLag(lab, "few"), FEW_STATIONS))[0],
    "xlag, port to LAG, IPv6": { ...toLag, frames: toLag.frames.map(asIpv6) },
    "xlag, LAG to port": fromLag,
    ...(await portalLoads(lab, meter)),
    ...(await variantLoads(lab, meter)),
    [BRIDGE]: await bridge("bridge", STATIONS),
    [OVS]: await openVswitchLoad(lab, meter),
    "xlag, 128,000 addresses": (await bothWays(meter, await portAndLag(lab, "full"), MANY_STATIONS))[0],
    [FULL_BRIDGE]: await bridge("full-bridge", MANY_STATIONS),
    "xlag, flood to 4 ports": { ...flood, testbed: await xlagSwitch(lab, "flood", FIVE_PORTS, { ports }) },
    [FLOODING_BRIDGE]: { ...flood, testbed: linuxBridge(lab, "flood-bridge", FIVE_PORTS) },
  };
}

function costTable(costs: Record<string, number>): Table {
  const rows = Object.entries(costs).map(([name, cost]) => {
    const { bridge, bare, speedUp } = TARGETS[name] ?? {};
    const toBare = cost / (costs[BARE] ?? NaN);
    const toBridge = (costs[bridge ?? ""] ?? NaN) / cost;
    const wanted = [bare && `at most ${bare} x bare`, speedUp && `${speedUp} x the bridge`].filter(Boolean);
    const met = toBare <= (bare ?? Infinity) && toBridge >= (speedUp ?? 0);
    const verdict =
      bridge === undefined ? ["", "", ""] : [+toBridge.toFixed(2), wanted.join(", "), met ? "met" : "missed"];
    return [name, +cost.toFixed(1), +toBare.toFixed(2), ...verdict];
  });
  const costOf = (name: string): number => costs[name] ?? NaN;
  const peers = { [BRIDGE]: costOf(BRIDGE), [OVS]: costOf(OVS) };
  return {
    title: "CPU time for each 60-byte frame",
    columns: ["path", "ns", "cost / bare", "speed / bridge", "target", ""],
    rows,
    comparisons: [{ title: "Switching", xlag: costOf("xlag, port to LAG"), peers, limit: costOf(BARE) }],
  };
}

function variantTable(costs: Record<string, number>): Table {
  const rows = Object.entries(VARIANTS).map(([name, { plain, most }]) => {
    const ratio = (costs[name] ?? NaN) / (costs[plain] ?? NaN);
    return [name, +ratio.toFixed(3), `at most ${most}`, ratio <= most ? "met" : "missed"];
  });
  const title = "The UDP envelope and S-tags, beside the Ethernet envelope and C-tags";
  return { title, columns: ["path", "cost / plain", "target", ""], rows };
}

/** Both directions of one switch, each on a CPU of its own: first one at a time, then together. */
async function twoCores(
  meters: Meter[],
  loads: Load[],
  progress: (text: string) => void,
  gauge: Gauge,
): Promise<Table> {
  const mean = (rounds: { time: number; sent: number }[]): number =>
    rounds.reduce((sum, { time, sent }) => sum + time / sent, 0) / rounds.length;
  const rounds = loads.flatMap((load, index) => meters[index]?.prepare(load) ?? []);
  const alone = async (): Promise<number> => {
    const results = [];
    for (const round of rounds) results.push(await round());
    return mean(results);
  };
  const together = async (): Promise<number> => mean(await Promise.all(rounds.map((round) => round())));
  const costs = await interleave(
    { "one CPU at a time": alone, "both CPUs at once": together },
    progress,
    gauge,
  );
  const rows = Object.entries(costs).map(([name, cost]) => [name, +cost.toFixed(1)]);
  return {
    title: "Two CPUs forwarding through one xlag, in opposite directions",
    columns: ["", "ns per frame"],
    rows,
  };
}

export function run(progress: (text: string) => void): Promise<Table[]> {
  return withLab(async (lab) => {
    progress("setting up the devices");
    const meter = await Meter.start(lab, availableParallelism() - 1);
    const loads = await allLoads(lab, meter);
    const contenders = Object.entries(loads).map(([name, load]) => [name, () => meter.cost(load)] as const);
    const gauge = gaugeOf(meter, loads[BARE] as Load);
    const costs = await interleave(Object.fromEntries(contenders), progress, gauge);
    const tables = [costTable(costs), variantTable(costs)];
    if (availableParallelism() < 2) return tables;
    const pair = ["xlag, port to LAG", "xlag, LAG to port"].flatMap((name) => loads[name] ?? []);
    return [...tables, await twoCores([meter, await Meter.start(lab, 0)], pair, progress, gauge)];
  });
}
