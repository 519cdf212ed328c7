/** How long 100,000 addresses learned on one system take to reach the others, on real daemons. */
import { readFileSync } from "node:fs";
import { setTimeout as sleep } from "node:timers/promises";
import { encodeEthernet, EtherType } from "../../control/base/wire/ethernet.js";
import { PacketSocket } from "../../control/kernel/linux/packet-socket.js";
import { REJECT } from "../../control/kernel/linux/socket-filter.js";
import type { LagsView } from "../../control/system/views.js";
import {
  type Host,
  type Lab,
  Portal,
  type PortalShape,
  waitFor,
  withLab,
  type Xlag,
} from "../../control/tools/lab/index.js";
import type { Table } from "../table.js";

const ADDRESSES = 100_000;
const BATCH = 500;
const SHAPES: Record<string, PortalShape> = {
  "DRCP chain of 3": { protocol: "drcp", topology: "chain" },
  "MSLACP group of 4": { protocol: "mslacp", systems: 4 },
};
const SINK = { mac: "02:bb:00:00:00:01", port: "eth0" };

/** To a static address on the port that they come in on, so that they are learned from and go no further. */
function frameFrom(station: number): Buffer {
  const payload = Buffer.alloc(0);
  const frame = encodeEthernet({
    destination: SINK.mac,
    source: "02:aa:00:00:00:00",
    vlan: null,
    etherType: EtherType.ipv4,
    payload,
  });
  frame.writeUIntBE(station, 9, 3);
  return frame;
}

async function entries(system: Xlag): Promise<number> {
  return (await system.show("counters")).fdb.entries;
}

/** Resolves to the time at which the system had them all. */
async function whenFull(system: Xlag, wanted: number): Promise<number> {
  const limit = performance.now() + 120_000;
  while ((await entries(system)) < wanted) {
    if (performance.now() > limit) throw new Error(`${system.label} never had all addresses`);
    await sleep(50);
  }
  return performance.now();
}

/** Goes round the addresses until `done`, since the data plane limits how fast it reports new ones. */
async function offer(host: Host, frames: readonly Buffer[], done: Promise<unknown>): Promise<void> {
  const socket = new PacketSocket({ interface: host.name, netns: host.namespace.path, filter: [REJECT] });
  let offering = true;
  const stopped = done.finally(() => (offering = false));
  for (let first = 0; offering; first = (first + BATCH) % frames.length) {
    socket.sendBatch(frames.slice(first, first + BATCH));
    await Promise.race([sleep(4), stopped.catch(() => undefined)]);
  }
  socket.close();
  await stopped;
}

async function lacpTimeouts(systems: readonly Xlag[]): Promise<number> {
  const views = await Promise.all(systems.map((system) => system.show<LagsView>("lags")));
  const members = views.flatMap((view) => Object.values(view).flatMap((lag) => Object.values(lag.members)));
  return members.reduce((sum, { counters }) => sum + counters["lacp-timeout-transitions"], 0);
}

function seconds(milliseconds: number): number {
  return Math.round(Math.max(0, milliseconds) / 10) / 100;
}

/** The most memory that any of the daemons has had resident, in MB. */
async function peakMemory(systems: readonly Xlag[]): Promise<number> {
  const views = await Promise.all(systems.map((system) => system.show("counters")));
  const peaks = views.map(
    ({ system }) => /VmHWM:\s*(\d+)/.exec(readFileSync(`/proc/${system.pid}/status`, "utf8"))?.[1],
  );
  return Math.round((Math.max(...peaks.map(Number)) * 1024) / 1e6);
}

async function measure(lab: Lab, shape: PortalShape, progress: (text: string) => void): Promise<number[]> {
  const portal = new Portal(lab, { ...shape, defaultTimers: true });
  const [learner, late] = [portal.system(1), portal.system(portal.systems.length)];
  const others = portal.systems.slice(1, -1);
  const host = portal.addHost("stations", learner);
  learner.configure({ fdb: { static: [SINK] } });
  const partner = portal.addPartner("xlag", "server").links[0]?.far.namespace as Xlag;
  const frames = Array.from({ length: ADDRESSES }, (_, station) => frameFrom(station));
  progress("forming the portal");
  await portal.start();
  const wanted = ADDRESSES + (await entries(learner));
  const watched = [learner, ...others, partner];
  const timeoutsBefore = await lacpTimeouts([...watched, late]);

  progress(`learning ${ADDRESSES} addresses`);
  const started = performance.now();
  const learned = whenFull(learner, wanted);
  const shared = Promise.all([...others, late].map((system) => whenFull(system, wanted)));
  await Promise.all([offer(host, frames, learned), shared]);
  const [learnedAt, sharedAt] = [await learned, Math.max(...(await shared))];
  const timeouts = (await lacpTimeouts([...watched, late])) - timeoutsBefore;

  const memory = await peakMemory(portal.systems);

  progress("starting a system with an empty FDB");
  late.die();
  const timeoutsBeforeJoin = await lacpTimeouts(watched);
  await late.revive();
  await waitFor("the system to join", async () => (await late.show("portal")).state === "formed");
  const joinedAt = performance.now();
  const caughtUpAt = await whenFull(late, wanted);
  return [
    seconds(learnedAt - started),
    seconds(sharedAt - started),
    seconds(caughtUpAt - joinedAt),
    timeouts + (await lacpTimeouts(watched)) - timeoutsBeforeJoin,
    Math.max(memory, await peakMemory(portal.systems)),
  ];
}

export async function run(progress: (text: string) => void): Promise<Table[]> {
  const rows: (string | number)[][] = [];
  for (const [name, shape] of Object.entries(SHAPES))
    rows.push([
      name,
      ...(await withLab((lab) => measure(lab, shape, (text) => progress(`${name}: ${text}`)))),
    ]);
  return [
    {
      title: "FDB synchronisation of 100,000 addresses",
      columns: [
        "Portal",
        "Learned (s)",
        "On every system (s)",
        "On a joiner (s)",
        "LACP timeouts",
        "Peak memory (MB)",
      ],
      rows,
    },
  ];
}
