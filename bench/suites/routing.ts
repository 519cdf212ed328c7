/** Routing between host interfaces by the kernel, and TCP to a host interface beside TCP to a Linux bridge. */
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
  waitFor,
  withLab,
  Xlag,
} from "../../control/tools/lab/index.js";
import { bareRedirect } from "../frame-cost/devices.js";
import { noise } from "../frame-cost/frames.js";
import { gaugeOf, interleave } from "../frame-cost/interleave.js";
import { Meter } from "../frame-cost/meter.js";
import { kernelRouter, NEXT_HOPS, packetTo, type Router, xlagRouter } from "../frame-cost/routers.js";
import type { Table } from "../table.js";

const ROUTES = 10_000;
const FLOWS = 4096;
const KERNEL = "the kernel, between plain interfaces";
const IPERF_PORT = "5201";

/** Consecutive /24 prefixes from 32.0.0.0. */
const prefix = (index: number): number[] => [32, index >> 8, index & 0xff];

async function routingTable(lab: Lab, progress: (text: string) => void): Promise<Table> {
  const meter = await Meter.start(lab, availableParallelism() - 1);
  const routers: Record<string, Router> = {
    [KERNEL]: kernelRouter(lab, "kernel"),
    "the kernel, between xlag's host interfaces": await xlagRouter(lab, meter, "no-offload", {}),
    "xlag with routing.offload": await xlagRouter(lab, meter, "offload", { routing: { offload: true } }),
  };
  if (process.env.XLAG_BENCH_RELEASE) {
    const { OLD } = await import("../../test/release/support/release.js");
    routers["the kernel, between the last release's host interfaces"] = await xlagRouter(
      lab,
      meter,
      "old",
      {},
      OLD,
    );
  }
  const routes = Array.from(
    { length: ROUTES },
    (_, index) => `route add ${prefix(index).join(".")}.0/24 via ${NEXT_HOPS[0]?.ipv4}`,
  );
  const picks = noise("routes", 2 * FLOWS);
  const frames = Array.from({ length: FLOWS }, (_, flow) =>
    packetTo(Buffer.of(...prefix(picks.readUInt16LE(2 * flow) % ROUTES), 1), flow),
  );
  const contenders = Object.entries(routers).map(([name, { testbed }]) => {
    testbed.device.ip(routes.join("\n"));
    const load = { testbed, ingress: "a", frames };
    return [name, () => meter.cost(load)] as const;
  });
  const gauge = gaugeOf(meter, { testbed: bareRedirect(lab, "redirect"), ingress: "a", frames });
  const costs = await interleave(Object.fromEntries(contenders), progress, gauge);
  return {
    title: `Routing ${FLOWS.toLocaleString("en")} flows of 60-byte packets with ${ROUTES.toLocaleString("en")} routes`,
    columns: ["router", "ns", "speed / kernel"],
    rows: Object.entries(costs).map(([name, cost]) => [
      name,
      +cost.toFixed(1),
      +((costs[KERNEL] ?? NaN) / cost).toFixed(2),
    ]),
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
