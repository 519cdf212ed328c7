/** Routing in XDP beside routing in the kernel, and TCP to a host interface beside TCP to a Linux bridge. */
import { availableParallelism } from "node:os";
import {
  attachHost,
  attempt,
  behaveLikeWire,
  type Host,
  hostOn,
  type Lab,
  Namespace,
  PATIENT,
  type Settings,
  waitFor,
  withLab,
  Xlag,
} from "../../control/tools/lab/index.js";
import { bareRedirect, teach, xlagSwitch } from "../frame-cost/devices.js";
import { flows, noise, udpFrame } from "../frame-cost/frames.js";
import { gaugeOf, interleave } from "../frame-cost/interleave.js";
import { BURST, Meter } from "../frame-cost/meter.js";
import { Testbed } from "../frame-cost/testbed.js";
import type { Table } from "../table.js";

const ROUTES = 100_000;
/** The second is eight times what the cache of next hops holds. */
const FLOW_COUNTS = [4096, 131_072];
/** A round starts with the cache expired, and pays for filling it. It lasts about as long as an answer does. */
const ROUND_WITH_CACHE = BURST * 1500;
const CACHING = "xlag with routing.offload";
const ROUTER = "02:00:00:00:00:01";
const SENDER = "02:00:00:00:00:02";
const NEXT_HOP = "02:00:00:00:00:03";
const KERNEL = "the kernel, between plain interfaces";
const IPERF_PORT = "5201";

/** Consecutive /24 prefixes from 32.0.0.0. */
const prefix = (index: number): number[] => [32 + (index >> 16), (index >> 8) & 0xff, index & 0xff];

function makeRouter(device: Namespace, inside: string, outside: string): void {
  device.sysctl({ "net.ipv4.ip_forward": 1 });
  device.ip(
    `link set dev ${inside} address ${ROUTER}`,
    `address add 192.0.2.1/24 dev ${inside}`,
    `address add 198.51.100.1/24 dev ${outside}`,
    `neighbour add 198.51.100.2 lladdr ${NEXT_HOP} dev ${outside}`,
    Array.from(
      { length: ROUTES },
      (_, index) => `route add ${prefix(index).join(".")}.0/24 via 198.51.100.2`,
    ).join("\n"),
  );
}

function routedFrames(count: number): Buffer[] {
  const bytes = noise("routes", 8 * count);
  return Array.from({ length: count }, (_, index) => {
    const addresses = Buffer.of(192, 0, 2, 2, ...prefix(bytes.readUInt32LE(8 * index) % ROUTES), 1);
    return udpFrame(
      { source: SENDER, destination: ROUTER },
      addresses,
      bytes.subarray(8 * index + 4, 8 * index + 8),
    );
  });
}

async function routingTable(lab: Lab, progress: (text: string) => void): Promise<Table> {
  const meter = await Meter.start(lab, availableParallelism() - 1);
  const xlagRouter = async (label: string, routing: Settings): Promise<Testbed> => {
    const testbed = await xlagSwitch(lab, label, ["a", "b"], {
      ports: { a: {}, b: { "native-vlan": 2 } },
      "host-interfaces": { inside: { vlan: 1 }, outside: { vlan: 2 } },
      routing,
    });
    makeRouter(testbed.device, "inside", "outside");
    const back = { testbed, ingress: "b", frames: flows([NEXT_HOP], [SENDER], 1) };
    await teach(meter, 4, back, { testbed, ingress: "a", frames: routedFrames(1) });
    return testbed;
  };
  const plain = new Testbed(new Namespace(lab, "kernel"), ["a", "b"]);
  makeRouter(plain.device, "a", "b");
  const routers = Object.entries({
    [CACHING]: await xlagRouter("offload", { offload: true }),
    "the same with routing.cache off": await xlagRouter("no-cache", { offload: true, cache: false }),
    [KERNEL]: plain,
    "the kernel, between xlag's host interfaces": await xlagRouter("no-offload", { offload: false }),
  });
  const gauge = gaugeOf(meter, {
    testbed: bareRedirect(lab, "redirect"),
    ingress: "a",
    frames: routedFrames(1),
  });
  const rows: Table["rows"] = [];
  for (const count of FLOW_COUNTS) {
    const frames = routedFrames(count);
    const contenders = routers.map(([name, testbed]) => {
      const framesPerRound = name === CACHING ? ROUND_WITH_CACHE : undefined;
      const load = { testbed, ingress: "a", frames, framesPerRound };
      return [name, () => meter.cost(load)] as const;
    });
    const costs = await interleave(Object.fromEntries(contenders), progress, gauge);
    for (const [name, cost] of Object.entries(costs))
      rows.push([name, count, +cost.toFixed(1), +((costs[KERNEL] ?? NaN) / cost).toFixed(2)]);
  }
  return {
    title: `Routing 60-byte packets with ${ROUTES.toLocaleString("en")} routes (target: 2.5 x the kernel)`,
    columns: ["router", "flows", "ns", "speed / kernel"],
    rows,
  };
}

async function throughput(client: Host, server: Host, reverse: boolean): Promise<number> {
  const command = [
    "iperf3",
    "--json",
    "--time",
    "1",
    "--port",
    IPERF_PORT,
    "--client",
    server.address,
  ] as const;
  return waitFor("iperf3", async () => {
    const { stdout } = await attempt(client.namespace.enter([...command, ...(reverse ? ["--reverse"] : [])]));
    const report = JSON.parse(stdout) as { end: { sum_received: { bits_per_second: number } } };
    return report.end.sum_received.bits_per_second / 1e9;
  });
}

async function tcpTable(lab: Lab, progress: (text: string) => void): Promise<Table> {
  const xlag = new Xlag(lab, "host").configure({
    system: { grace: PATIENT.grace },
    ports: { eth0: {} },
    "host-interfaces": { lan0: {} },
  });
  const bridge = new Namespace(lab, "bridged");
  const clientOf = (machine: Namespace): Host => {
    // Not the lab's usual cable, whose GRO merges nothing.
    const client = attachHost(`${machine.label}-client`, machine, { plain: true });
    for (const { namespace, name } of [client.cable.near, client.cable.far]) behaveLikeWire(namespace, name);
    return client;
  };
  const [xlagClient, bridgeClient] = [clientOf(xlag), clientOf(bridge)];
  await xlag.start();
  bridge.ip("link add lan0 type bridge", "link set eth0 master lan0");
  const [xlagHost, bridgeHost] = [hostOn(xlag, "lan0"), hostOn(bridge, "lan0")];
  for (const { namespace, address } of [xlagHost, bridgeHost]) {
    namespace.spawn("iperf3", ["iperf3", "--server", "--port", IPERF_PORT, "--bind", address]);
  }
  const rates = await interleave(
    {
      xlagIn: () => throughput(xlagClient, xlagHost, false),
      bridgeIn: () => throughput(bridgeClient, bridgeHost, false),
      xlagOut: () => throughput(xlagClient, xlagHost, true),
      bridgeOut: () => throughput(bridgeClient, bridgeHost, true),
    },
    progress,
  );
  const row = (name: string, ours: number, theirs: number): (string | number)[] => [
    name,
    ...[ours, theirs, ours / theirs].map((value) => +value.toFixed(2)),
  ];
  return {
    title: "One TCP connection, with the same offloads on the port",
    columns: ["direction", "xlag, Gbit/s", "Linux bridge, Gbit/s", "ratio"],
    rows: [
      row("to the host interface", rates.xlagIn, rates.bridgeIn),
      row("from it", rates.xlagOut, rates.bridgeOut),
    ],
  };
}

export async function run(progress: (text: string) => void): Promise<Table[]> {
  return [
    await withLab((lab) => routingTable(lab, progress)),
    await withLab((lab) => tcpTable(lab, progress)),
  ];
}
