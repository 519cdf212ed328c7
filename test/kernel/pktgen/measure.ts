/** generator -> port -> device under test -> static LAG -> sink, for xlag and for a bridge over a bond. */
import { setTimeout as sleep } from "node:timers/promises";
import type { End } from "../../../control/tools/lab/cable.js";
import {
  Cable,
  type CableOptions,
  type Lab,
  Namespace,
  PATIENT,
  SLOWDOWN,
  waitForDelivery,
  withLab,
  Xlag,
} from "../../../control/tools/lab/index.js";
import { generate } from "./pktgen.js";

/** Two interfaces that are wired to each other: that of the device under test, and its far end. */
export type Wiring = readonly [string, string];

const VETH_MEMBERS = 4;

type Contender = (device: Xlag, port: string, members: string[]) => unknown;

const CONTENDERS: Record<string, Contender> = {
  async xlag(device, port, members) {
    const veths = [port, ...members].filter((name) => device.link(name).kind === "veth");
    device.configure({
      system: { grace: PATIENT.grace },
      ports: { [port]: {} },
      lags: { sink: { members, lacp: { mode: "off" } } },
      lldp: { enabled: false },
      // Older kernels do not say that the far ends take XDP frames.
      interfaces: Object.fromEntries(veths.map((name) => [name, { path: "xdp" }])),
    });
    await device.start();
    await device.waitForMembers();
  },
  "bridge over bond"(device, port, members) {
    device.ip(
      "link add name bond0 type bond mode balance-xor xmit_hash_policy layer3+4",
      ...members.flatMap((name) => [`link set ${name} down`, `link set ${name} master bond0`]),
      "link add name br0 up type bridge mcast_snooping 0",
      ...[port, "bond0"].map((name) => `link set ${name} master br0 up`),
    );
    device.sysctl({ "net.bridge.bridge-nf-call-iptables": 0 });
  },
};

function received({ namespace, name }: End): number {
  const line = namespace
    .run("cat", "/proc/net/dev")
    .split("\n")
    .find((line) => line.trim().startsWith(`${name}:`));
  return Number(line?.split(":")[1]?.trim().split(/\s+/)[1]);
}

async function measureOne(
  lab: Lab,
  contender: Contender,
  wiring: readonly Wiring[],
  frames: number,
): Promise<(string | number)[]> {
  const [device, generator, sink] = [
    new Xlag(lab, "device"),
    new Namespace(lab, "generator"),
    new Namespace(lab, "sink"),
  ];
  const options = (index: number): CableOptions => ({ takeNics: () => wiring[index] });
  const input = new Cable(device, generator, options(0));
  const count = wiring.length > 0 ? wiring.length - 1 : VETH_MEMBERS;
  const outputs = Array.from({ length: count }, (_, index) => new Cable(device, sink, options(index + 1)));
  await contender(
    device,
    input.near.name,
    outputs.map((cable) => cable.near.name),
  );

  // The device must have learned where the destination is, or it would flood.
  const target = (outputs[0] as Cable).far;
  await waitForDelivery([{ from: { ...target, address: "" }, to: { ...input.far, address: "" } }]);
  generate(input.far, target.mac, 1000);
  await sleep(200 * SLOWDOWN);

  const before = outputs.map((cable) => received(cable.far));
  const { sent, seconds } = generate(input.far, target.mac, frames);
  await sleep(200 * SLOWDOWN);
  const shares = outputs.map((cable, index) => received(cable.far) - (before[index] ?? 0));
  const delivered = shares.reduce((sum, share) => sum + share);
  if (device.running) await device.stop();
  const spread = shares.map((share) => ((100 * share) / delivered).toFixed(1)).join(" ");
  return [sent, delivered, sent - delivered, Math.round(delivered / seconds), spread];
}

export const COLUMNS = ["device", "offered", "delivered", "dropped", "delivered/s", "% on each member"];

/** The first of `wiring` is the input, and the others are the LAG. With none, veth pairs are made. */
export async function measure(wiring: readonly Wiring[], frames: number): Promise<(string | number)[][]> {
  const rows = [];
  for (const [name, contender] of Object.entries(CONTENDERS)) {
    rows.push([name, ...(await withLab((lab) => measureOne(lab, contender, wiring, frames)))]);
  }
  return rows;
}
