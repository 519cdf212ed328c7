/** Bounded, numbered traffic between hosts. A process of its own sends it, so that nothing here delays it. */
import { randomInt } from "node:crypto";
import { BROADCAST_MAC, type Mac } from "../../../base/wire/mac.js";
import { builtFile } from "../../../kernel/built.js";
import type { Host } from "../host.js";
import type { Lab } from "../lab.js";
import { type Service } from "../programs.js";
import { SLOWDOWN, waitFor } from "../wait.js";
import { SMALLEST_PACKET } from "./frames.js";
import type { StreamPlan, StreamTally, Tally, TrafficCommand, TrafficNews, TrafficPlan } from "./plan.js";

const FLOODED = { broadcast: BROADCAST_MAC, multicast: "01:00:5e:7c:00:01", unknown: "02:1a:ff:ff:ff:ff" };

export interface StreamShape {
  /** The tag that it is sent with. */
  vlan?: number | null;
  /** The tag that it must arrive with, if that differs. */
  arrivesOn?: number | null;
  /** Of the IP packet, so at most the MTU. */
  size?: number;
  flows?: number;
}

export interface Stream extends StreamShape {
  from: Host;
  /** One host for unicast, or all that a flood must reach. */
  to: Host | readonly Host[];
  /** Broadcast, if `to` is a list and this is not given. */
  flood?: keyof typeof FLOODED;
  /** For unicast to a station behind `to`, in place of that host's own address. */
  station?: Mac;
}

export interface TrafficReport extends Tally {
  streams: (StreamTally & { name: string })[];
}

export interface RunningTraffic {
  /** Stops sending, waits for frames on their way, and reports. */
  stop(): Promise<TrafficReport>;
}

/** Unicast between every two hosts, and a flood of each given kind from each. */
export function mesh(
  hosts: readonly Host[],
  shape: StreamShape = {},
  floods: readonly (keyof typeof FLOODED)[] = ["broadcast"],
): Stream[] {
  return hosts.flatMap((from) => {
    const others = hosts.filter((host) => host !== from);
    return [
      ...floods.map((flood) => ({ ...shape, from, to: others, flood })),
      ...others.map((to) => ({ ...shape, from, to })),
    ];
  });
}

/** Sends `frames` in each stream, only as fast as they arrive, so that a busy machine loses none. */
export async function exchange(
  streams: readonly Stream[],
  frames = 32,
  patience = 2000,
): Promise<TrafficReport> {
  return (await launch(streams, { frames, rate: null, patience: patience * SLOWDOWN })).report;
}

/** Sends `rate` frames a second in each stream until stopped, and for `seconds` at most. */
export async function startTraffic(
  streams: readonly Stream[],
  { rate = 200 / SLOWDOWN, seconds = 120 * SLOWDOWN } = {},
): Promise<RunningTraffic> {
  return launch(streams, { frames: Math.ceil(rate * seconds), rate, patience: 500 * SLOWDOWN });
}

/** Throws, naming the streams, if any of the given counts is not zero. */
export function assertNone(report: TrafficReport, ...counts: (keyof Tally)[]): void {
  const faults = report.streams.flatMap((stream) => {
    const found = counts.filter((count) => stream[count] > 0).map((count) => `${stream[count]} ${count}`);
    const specimen = stream.specimen === null ? "" : `; one arrived as ${stream.specimen}`;
    return found.length > 0 ? [`${stream.name}: ${found.join(", ")} of ${stream.sent} sent${specimen}`] : [];
  });
  if (faults.length > 0) throw new Error(faults.join("\n"));
}

export function assertExactlyOnce(report: TrafficReport): void {
  assertNone(report, "lost", "duplicated", "changed", "reordered", "reflected");
}

/** What must hold even during a fault, when frames may be lost or overtaken. */
export function assertAtMostOnce(report: TrafficReport): void {
  assertNone(report, "duplicated", "changed", "reflected");
}

/** Waits until every flow gets through. A duplicate meanwhile is a failure. */
export async function waitForDelivery(streams: readonly Stream[], seconds?: number): Promise<void> {
  const frames = Math.max(...streams.map((stream) => stream.flows ?? DEFAULT_FLOWS));
  const reports: TrafficReport[] = [];
  await waitFor(
    "traffic to get through",
    async () => {
      const report = await exchange(streams, frames, 250);
      reports.push(report);
      assertNone(report, "lost");
      return true;
    },
    seconds,
  );
  reports.forEach(assertAtMostOnce);
}

const DEFAULT_FLOWS = 16;
const agents = new WeakMap<Lab, Service>();

function agentOf(lab: Lab): Service {
  let agent = agents.get(lab);
  if (!agent?.running) {
    agent = lab.spawn("traffic", [process.execPath, builtFile("tools/lab/traffic/agent.js")], { ipc: true });
    agents.set(lab, agent);
  }
  return agent;
}

function receiversOf(stream: Stream): readonly Host[] {
  return "mac" in stream.to ? [stream.to] : stream.to;
}

function nameOf(stream: Stream): string {
  const target = "mac" in stream.to ? `to ${stream.to.namespace.label}` : (stream.flood ?? "broadcast");
  const vlan = stream.vlan ? `, VLAN ${stream.vlan}` : "";
  return `${stream.from.namespace.label} ${target}${vlan}${stream.size ? `, ${stream.size} bytes` : ""}`;
}

function planStream(stream: Stream, hosts: readonly Host[]): StreamPlan {
  const { vlan = null, arrivesOn = vlan, size = SMALLEST_PACKET, flows = DEFAULT_FLOWS } = stream;
  return {
    sender: hosts.indexOf(stream.from),
    receivers: receiversOf(stream).map((host) => hosts.indexOf(host)),
    source: stream.from.mac,
    destination:
      "mac" in stream.to ? (stream.station ?? stream.to.mac) : FLOODED[stream.flood ?? "broadcast"],
    ...{ vlan, arrivesOn, size, flows },
  };
}

function summarise(streams: readonly Stream[], tallies: readonly StreamTally[]): TrafficReport {
  const sum = (count: keyof Tally): number => tallies.reduce((total, tally) => total + tally[count], 0);
  const names = streams.map(nameOf);
  return {
    sent: sum("sent"),
    delivered: sum("delivered"),
    lost: sum("lost"),
    duplicated: sum("duplicated"),
    changed: sum("changed"),
    reordered: sum("reordered"),
    reflected: sum("reflected"),
    stray: sum("stray"),
    outage: Math.max(...tallies.map((tally) => tally.outage)),
    streams: tallies.map((tally, index) => ({ name: names[index] ?? "", ...tally })),
  };
}

/** Resolves once the first frames are about to leave. */
function launch(
  streams: readonly Stream[],
  pace: Pick<TrafficPlan, "frames" | "rate" | "patience">,
): Promise<RunningTraffic & { report: Promise<TrafficReport> }> {
  const hosts = [...new Set(streams.flatMap((stream) => [stream.from, ...receiversOf(stream)]))];
  if (hosts[0] === undefined) throw new Error("there are no streams to send");
  const agent = agentOf(hosts[0].namespace.lab);
  const tell = (command: TrafficCommand): boolean => agent.process.send(command);
  const run = randomInt(2 ** 32);
  const interfaces = hosts.map((host) => ({ namespace: host.namespace.path, name: host.name }));
  tell({
    kind: "start",
    plan: { run, interfaces, streams: streams.map((s) => planStream(s, hosts)), ...pace },
  });

  return new Promise((started, failedToStart) => {
    const report = new Promise<TrafficReport>((resolve, reject) => {
      const onExit = (): void => reject(new Error("the traffic process ended"));
      const onNews = (news: TrafficNews): void => {
        if (news.run !== run) return;
        if (news.kind === "started")
          return started({ report, stop: () => (tell({ kind: "stop", run }), report) });
        agent.process.off("message", onNews).off("exit", onExit);
        if (news.kind === "finished") resolve(summarise(streams, news.tallies));
        else reject(new Error(`cannot send traffic: ${news.reason}`));
      };
      agent.process.on("message", onNews).on("exit", onExit);
    });
    report.catch(failedToStart);
  });
}
