/**
 * generator -> feeder -> device under test -> sink, on veths. The feeder hands over XDP frames as a NIC's
 * driver would, and a thread of its own runs the ingress, so that thread's CPU time is the device's cost.
 */
import { readdirSync, readFileSync } from "node:fs";
import { unless } from "../../control/kernel/linux/errors.js";
import { behaveLikeWire, Namespace, run } from "../../control/tools/lab/index.js";
import { attachHarness } from "./harness.js";

const OTHER_END_OF_WIRE = 1024;
const MTU = 1600;

function napiThreads(name: string): string[] {
  const nameOf = (pid: string): string | null =>
    unless(["ENOENT", "ESRCH"], () => readFileSync(`/proc/${pid}/comm`, "utf8"));
  return readdirSync("/proc").filter((pid) => /^\d+$/.test(pid) && nameOf(pid)?.startsWith(`napi/${name}-`));
}

export class Testbed {
  readonly harness: Namespace;
  private readonly threads = new Map<string, string>();

  /** Gives the device these interfaces, with consecutive ifindexes. */
  constructor(
    readonly device: Namespace,
    private readonly names: readonly string[],
  ) {
    this.harness = new Namespace(device.lab, `${device.label}-harness`);
    names.forEach((name, at) => {
      this.join(`far-${name}`, this.farIndex(name), device, name, 10 + at);
      this.join(`feed-${name}`, this.farIndex(name) - 1, this.harness, `gen-${name}`, 500 + at);
      attachHarness(this.harness, `far-${name}`, "sink");
      attachHarness(this.harness, `feed-${name}`, "feed");
    });
  }

  /** Carries the protocols, and no data, from one of the device's interfaces on to another machine. */
  wire(name: string, other: Namespace): void {
    this.join("wire", this.farIndex(name) ^ OTHER_END_OF_WIRE, other, name, 10);
    for (const end of [`far-${name}`, "wire"]) attachHarness(this.harness, end, "wire");
  }

  /** The process id of the thread that runs this ingress. Call it once the device is set up. */
  ingressThread(name: string): string {
    const known = this.threads.get(name);
    if (known !== undefined) return known;
    const before = napiThreads(name);
    run(["ip", "netns", "exec", this.device.name, "tee", `/sys/class/net/${name}/threaded`], "1");
    const thread = napiThreads(name).find((pid) => !before.includes(pid));
    if (thread === undefined) throw new Error(`${name} got no NAPI thread that this process can see`);
    this.threads.set(name, thread);
    return thread;
  }

  /** Frames that have reached the sinks. */
  delivered(): number {
    type Stats = { ifname: string; stats64: { rx: { packets: number } } }[];
    const links = JSON.parse(run(["ip", "-netns", this.harness.name, "-json", "-stats", "link"])) as Stats;
    return links.reduce(
      (sum, link) => sum + (link.ifname.startsWith("far-") ? link.stats64.rx.packets : 0),
      0,
    );
  }

  private farIndex(name: string): number {
    return 101 + 2 * this.names.indexOf(name);
  }

  private join(near: string, nearIndex: number, other: Namespace, far: string, farIndex: number): void {
    const peer = `name ${far} index ${farIndex} mtu ${MTU} netns ${other.name}`;
    this.harness.ip(`link add name ${near} index ${nearIndex} mtu ${MTU} type veth peer ${peer}`);
    for (const [namespace, name] of [
      [this.harness, near],
      [other, far],
    ] as const) {
      // In this order: the kernel can overlook GRO that was turned on while the veth was down.
      namespace.ip(`link set dev ${name} up`);
      behaveLikeWire(namespace, name);
    }
  }
}
