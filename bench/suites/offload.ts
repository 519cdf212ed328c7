/** Routing in XDP with full Internet tables, and behind a firewall, each beside the kernel. */
import { spawn } from "node:child_process";
import { once } from "node:events";
import { readdirSync, readFileSync, writeFileSync } from "node:fs";
import { availableParallelism } from "node:os";
import { join } from "node:path";
import { setTimeout as sleep } from "node:timers/promises";
import type { OffloadView } from "../../control/kernel/dataplane/routing/view.js";
import { unless } from "../../control/kernel/linux/errors.js";
import {
  attachPartner,
  type Lab,
  run as runProgram,
  waitFor,
  waitForAggregation,
  withLab,
  type Xlag,
} from "../../control/tools/lab/index.js";
import { bareRedirect } from "../frame-cost/devices.js";
import { type Gauge, gaugeOf, interleave } from "../frame-cost/interleave.js";
import { InternetTable } from "../frame-cost/internet.js";
import { BURST, type Load, Meter } from "../frame-cost/meter.js";
import {
  kernelRouter,
  OUTSIDE_ADDRESS,
  packetTo,
  replyFrom,
  type Router,
  xlagRouter,
} from "../frame-cost/routers.js";
import type { Table } from "../table.js";

/** XLAG_BENCH_TABLE=0.1 makes the tables a tenth as large, for a quick look. */
const SCALE = Number(process.env.XLAG_BENCH_TABLE ?? 1);
const PREFIXES = { ipv4: 1_000_000 * SCALE, ipv6: 200_000 * SCALE };
/** An address comes again only after this many others, some rounds later. */
const ADDRESSES = 400_000 * SCALE;
const FRAMES_PER_ROUND = BURST * 300;
const CONNECTIONS = 4096;
const MARK = 0x10;
const CHURN = { perSecond: 10_000, seconds: 5, tick: 0.01 };

type Progress = (text: string) => void;
/** One load, for xlag and for the kernel. */
type Contest = Record<"xlag" | "kernel", Load>;

const counted = (count: number): string => count.toLocaleString("en");
const systemOf = (router: Router): Xlag => router.testbed.device as Xlag;
const viewOf = (system: Xlag): Promise<OffloadView> => system.show<OffloadView>("offload");

function contest(xlag: Router, kernel: Router, frames: Buffer[]): Contest {
  const load = ({ testbed }: Router): Load => ({
    testbed,
    ingress: "a",
    frames,
    framesPerRound: FRAMES_PER_ROUND,
  });
  return { xlag: load(xlag), kernel: load(kernel) };
}

async function seconds(action: () => Promise<unknown>): Promise<number> {
  const start = performance.now();
  await action();
  return +((performance.now() - start) / 1000).toFixed(1);
}

function mirrored(system: Xlag, prefixes: number): Promise<OffloadView> {
  const check = async (): Promise<OffloadView | null> => {
    const view = await viewOf(system);
    const held = view.tables.reduce((sum, table) => sum + table.prefixes, 0);
    return view.state === "mirrored" && view["pending-changes"] === 0 && held >= prefixes ? view : null;
  };
  return waitFor("the mirror", check, 300);
}

/** The daemon's resident memory and that of the maps it holds, in MB. A map that it has mapped counts once. */
function megabytes(system: Xlag): number {
  const folder = `/proc/${system.daemon.process.pid}`;
  const mappings = readFileSync(`${folder}/smaps`, "utf8").split(/^(?=[0-9a-f]+-)/m);
  const resident = mappings
    .filter((each) => !each.includes("bpf-map"))
    .map((each) => 1024 * Number(/^Rss: +(\d+)/m.exec(each)?.[1]));
  const maps = new Map<string, number>();
  for (const fd of readdirSync(`${folder}/fdinfo`)) {
    const info = unless(["ENOENT"], () => readFileSync(`${folder}/fdinfo/${fd}`, "utf8")) ?? "";
    const id = /^map_id:\s+(\d+)/m.exec(info)?.[1];
    if (id !== undefined) maps.set(id, Number(/^memlock:\s+(\d+)/m.exec(info)?.[1]));
  }
  return Math.round([...resident, ...maps.values()].reduce((sum, octets) => sum + octets) / 2 ** 20);
}

/** Withdraws, announces and moves routes at a steady rate, and watches how far the mirror falls behind. */
async function churn(system: Xlag, tables: InternetTable[]): Promise<Table["rows"]> {
  const [command, ...words] = system.enter(["ip", "-batch", "-"]);
  const changer = spawn(command, words, { stdio: ["pipe", "ignore", "inherit"] });
  const before = await viewOf(system);
  const start = performance.now();
  let [made, worst] = [0, 0];
  while (made < CHURN.perSecond * CHURN.seconds) {
    for (const due = ((performance.now() - start) / 1000) * CHURN.perSecond; made < due; made += 3) {
      const table = tables[made % 5 === 0 ? 1 : 0] as InternetTable;
      const index = (made * 7919) % table.size;
      changer.stdin.write(
        table.route("delete", index) + table.route("add", index, 1) + table.route("replace", index),
      );
    }
    await sleep(1000 * CHURN.tick);
    worst = Math.max(worst, (await viewOf(system))["pending-changes"]);
  }
  changer.stdin.end();
  await once(changer, "exit");
  const rate = made / ((performance.now() - start) / 1000);
  const after = await mirrored(system, 0);
  return [
    ["route changes a second", Math.round(rate)],
    ["most changes waiting meanwhile", worst],
    ["readings that they made necessary", after.readings - before.readings],
  ];
}

async function fullTables(
  lab: Lab,
  meter: Meter,
  progress: Progress,
): Promise<{ contests: Contest[]; intake: Table; end: () => Promise<void> }> {
  const tables = [new InternetTable("ipv4", PREFIXES.ipv4), new InternetTable("ipv6", PREFIXES.ipv6)];
  const total = PREFIXES.ipv4 + PREFIXES.ipv6;
  const file = join(lab.folder, "routes");
  writeFileSync(
    file,
    tables
      .map((table) => Array.from({ length: table.size }, (_, index) => table.route("add", index)).join(""))
      .join(""),
  );
  const fill = async ({ testbed }: Router): Promise<void> => {
    const ip = testbed.device.spawn("routes", ["ip", "-batch", file]);
    if ((await ip.exited) !== 0) throw new Error(`ip refused a route: ${ip.log()}`);
  };
  const [kernel, xlag] = [
    kernelRouter(lab, "kernel"),
    await xlagRouter(lab, meter, "xlag", { routing: { offload: true } }),
  ];
  const system = systemOf(xlag);
  const partner = attachPartner(lab, "xlag", "partner", [system]);
  await system.reload({ lags: { watched: { members: partner.links.map(({ near }) => near.name) } } });
  await partner.start();
  await waitForAggregation(partner);
  const witness = partner.links[0]?.far.namespace as Xlag;
  const heard = (await witness.show("events")).length;

  progress("filling the tables");
  const rows: Table["rows"] = [
    ["seconds for ip to add them to a plain kernel", await seconds(() => fill(kernel))],
  ];
  rows.push([
    "seconds to add and mirror them",
    await seconds(() => fill(xlag).then(() => mirrored(system, total))),
  ]);
  rows.push(["MB of the daemon and its maps", megabytes(system)]);
  rows.push([
    "longest stall of the event loop, s",
    (await system.show("counters")).system["longest-stall-seconds"],
  ]);
  progress("restarting, and changing routes");
  rows.push([
    "seconds to restart and read them",
    await seconds(() => system.restart().then(() => mirrored(system, total))),
  ]);
  rows.push(["MB after that", megabytes(system)]);
  rows.push(["MB of the mirror in use", +((await viewOf(system))["used-octets"] / 2 ** 20).toFixed(1)]);
  rows.push(...(await churn(system, tables)));
  rows.push(["events at the LACP partner in all", (await witness.show("events")).length - heard]);
  const title = `Taking in ${counted(PREFIXES.ipv4)} IPv4 and ${counted(PREFIXES.ipv6)} IPv6 prefixes`;
  return {
    contests: tables.map((table) => contest(xlag, kernel, table.addresses(ADDRESSES).map(packetTo))),
    intake: { title, columns: ["", ""], rows },
    end: async () => {
      const { routed, "route-lookups": asked } = await viewOf(system);
      if (asked > routed / 100) throw new Error(`XDP asked the kernel about ${asked} of ${routed} packets`);
    },
  };
}

const ruleset = ({ inside, outside }: Router): string => `
  table ip firewall {
    chain forward {
      type filter hook forward priority filter; policy drop;
      ct state established,related accept
      iifname "${inside}" ct mark set ${MARK} accept
    }
    chain postrouting {
      type nat hook postrouting priority srcnat;
      oifname "${outside}" snat to ${OUTSIDE_ADDRESS.join(".")}
    }
  }
`;

async function firewalls(lab: Lab, meter: Meter): Promise<Contest> {
  const kernel = kernelRouter(lab, "kernel-firewall");
  const protect = (router: Router): void => {
    runProgram(router.testbed.device.enter(["nft", "-f", "-"]), ruleset(router));
    router.testbed.device.sysctl({
      "net.netfilter.nf_conntrack_udp_timeout": 600,
      "net.netfilter.nf_conntrack_udp_timeout_stream": 600,
    });
  };
  protect(kernel);
  const xlag = await xlagRouter(lab, meter, "firewall", { routing: { offload: true, connmark: MARK } });
  protect(xlag);
  const servers = new InternetTable("ipv4", CONNECTIONS).addresses(CONNECTIONS);
  const [requests, replies] = [servers.map(packetTo), servers.map(replyFrom)];
  for (let pass = 0; pass < 2; pass++) {
    for (const { testbed } of [kernel, xlag]) {
      await meter.send({ testbed, ingress: "a", frames: requests });
      await meter.send({ testbed, ingress: "b", frames: replies });
    }
  }
  return contest(xlag, kernel, requests);
}

async function costTable(
  meter: Meter,
  contests: Record<string, Contest>,
  bare: Load,
  progress: Progress,
  gauge: Gauge,
): Promise<Table> {
  const loads = Object.entries(contests).flatMap(([name, sides]) =>
    Object.entries(sides).map(([side, load]) => [`${side} ${name}`, load] as const),
  );
  const contenders = [["bare", bare] as const, ...loads].map(
    ([name, load]) => [name, () => meter.cost(load)] as const,
  );
  const costs = await interleave(Object.fromEntries(contenders), progress, gauge);
  const results = Object.keys(contests).map((name) => ({
    name,
    xlag: costs[`xlag ${name}`] ?? NaN,
    kernel: costs[`kernel ${name}`] ?? NaN,
  }));
  const limit = costs.bare ?? NaN;
  return {
    title: "CPU time for each routed packet of 60 bytes (IPv6: 62)",
    columns: ["load", "xlag, ns", "kernel, ns", "speed / kernel", "cost / bare"],
    rows: results.map(({ name, xlag, kernel }) => [
      name,
      Math.round(xlag),
      Math.round(kernel),
      +(kernel / xlag).toFixed(2),
      +(xlag / limit).toFixed(2),
    ]),
    comparisons: results
      .filter(({ name }) => !name.includes("IPv6"))
      .map(({ name, xlag, kernel }) => ({
        title: `Routing: ${name}`,
        xlag,
        peers: { "the kernel": kernel },
        limit,
      })),
  };
}

export function run(progress: Progress): Promise<Table[]> {
  return withLab(async (lab) => {
    const meter = await Meter.start(lab, availableParallelism() - 1);
    const {
      contests: [ipv4, ipv6],
      intake,
      end,
    } = await fullTables(lab, meter, progress);
    const firewall = await firewalls(lab, meter);
    const contests = {
      [`${counted(PREFIXES.ipv4)} IPv4 prefixes, each packet to a new address`]: ipv4 as Contest,
      [`${counted(PREFIXES.ipv6)} IPv6 prefixes, likewise`]: ipv6 as Contest,
      [`${counted(CONNECTIONS)} connections through a firewall with NAT`]: firewall,
    };
    const bare = { ...firewall.kernel, testbed: bareRedirect(lab, "redirect") };
    const costs = await costTable(meter, contests, bare, progress, gaugeOf(meter, bare));
    await end();
    return [costs, intake];
  });
}
