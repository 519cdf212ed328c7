/** The checks of one end of a wire, at an MTU of 1500. Each leaves the link working. */
import { EtherType } from "../../base/wire/ethernet.js";
import { CarrierWatcher } from "../../kernel/linux/carrier.js";
import { receiveQueues } from "../../kernel/linux/ethtool.js";
import { watchLinks } from "../../kernel/linux/links.js";
import {
  firmwareLldpRemedy,
  lastingCarrierRemedy,
  traitsOf,
  xdpObstacle,
} from "../../kernel/nics/drivers.js";
import type { End } from "./end.js";
import { envelopeBody, lldpFrame, plainBody } from "./frames.js";
import { fail, type Finding, pass, skipped, warn } from "./report.js";
import { type Fate, type Wire, within } from "./wire.js";

const FLOWS = 256;
/** Some NICs hash into no more queues than this, however many they have. */
const USUAL_SPREAD = 16;
/** Milliseconds. */
const Carrier = { quick: 100, never: 3000 } as const;
const TAGS = {
  "a C-tag": [[EtherType.cTag, 0xa00a]],
  "a priority tag": [[EtherType.cTag, 0x6000]],
  "an S-tag and a C-tag": [
    [EtherType.sTag, 0x2064],
    [EtherType.cTag, 0x0ffe],
  ],
} as const;

const useTc = ({ name }: End): string => `set interfaces.${name}.path to tc`;
const since = (start: number): number => Math.round(performance.now() - start);

export async function checkLink(wire: Wire, end: End): Promise<Finding> {
  const far = wire.farFrom(end).name;
  if (await wire.reaches(end)) return pass(`frames from ${far} arrive`);
  if (traitsOf(end.nic).neverPromiscuous)
    return fail(`${end.nic.driver} has no promiscuous mode`, "use it for no member, port or peer link");
  return fail(`no frame from ${far} arrives`, `cable ${end.name} straight to ${far}`);
}

/** Leaves the last of the programs attached. They are two copies of one. */
export async function checkAttach(wire: Wire, end: End, programs: readonly number[]): Promise<Finding> {
  const outages: (number | null)[] = [];
  for (const program of programs) {
    const [{ carrierLosses }, start] = [end.link, performance.now()];
    const refusal = end.attach(program);
    if (refusal !== null) return warn("it takes no XDP program, so xlag forwards in tc", refusal);
    await wire.recover();
    outages.push(end.link.carrierLosses > carrierLosses ? since(start) : null);
  }
  const [attaching = null, replacing = null] = outages;
  if (attaching === null && replacing === null) return pass("attaching XDP keeps the link up");
  if (replacing !== null && !traitsOf(end.nic).reopens)
    return warn(
      `even replacing the XDP program drops the link, for ${replacing} ms`,
      'run "xlag drain" before an upgrade',
    );
  return warn(
    `attaching XDP drops the link for ${attaching ?? replacing} ms; restarts and upgrades do not`,
    "expect that outage at the first start, at a stop, and when a reload adds the interface",
  );
}

export async function checkReceive(wire: Wire, end: End): Promise<Finding> {
  if (!end.runsXdp) return skipped("it takes no XDP program");
  const [fate = "lost"] = await wire.send(end, "look", [plainBody()]);
  if (typeof fate === "string") return fail(`a frame through XDP is ${fate}`, useTc(end));
  if (fate.xdp?.sawHeaders !== true) return warn("frames get past XDP unread", useTc(end));
  if (fate.xdp.hadHeadroom) return pass("native XDP reads frames, and has room for the envelope");
  return warn(
    "XDP has no room for the envelope, so such frames take tc",
    xdpObstacle(end.nic, end.name) ?? useTc(end),
  );
}

export async function checkTransmit(wire: Wire, end: End): Promise<Finding> {
  if (!end.runsXdp) return skipped("it takes no XDP program");
  const bodies = [60, 61, 512, 1514].map((length) => plainBody(length));
  const bad = (await wire.send(end, "bounce", bodies)).find((fate) => typeof fate === "string");
  if (bad === undefined) return pass("frames that XDP redirects to it leave intact");
  const obstacle = xdpObstacle(end.nic, end.name);
  const detail = `frames that XDP redirects to it are ${bad}`;
  return obstacle === null ? fail(detail, useTc(end)) : warn(`${detail}, so xlag forwards in tc`, obstacle);
}

/** `bounces` says whether XDP can send on this end. */
export async function checkTags(wire: Wire, end: End, bounces: boolean): Promise<Finding> {
  for (const [what, tags] of Object.entries(TAGS)) {
    for (const task of bounces ? (["look", "bounce"] as const) : (["look"] as const)) {
      const [fate = "lost"] = await wire.send(end, task, [plainBody(128, tags)]);
      if (typeof fate === "string") {
        const offloads = `turn off its VLAN filters and offloads, which "ethtool -k ${end.name}" lists`;
        return fail(`a frame with ${what} is ${fate}`, task === "look" ? offloads : useTc(end));
      }
      if (fate.xdp?.sawTag === false) return warn(`its driver hides ${what} from XDP`, useTc(end));
    }
  }
  return pass("C-tags, priority tags and S-tags stay as they are");
}

export async function checkQueues(wire: Wire, end: End): Promise<Finding> {
  if (!end.runsXdp) return skipped("it takes no XDP program");
  const queues = receiveQueues(end.name);
  const bodies = Array.from({ length: FLOWS }, (_, flow) => envelopeBody(flow));
  const queueOf = (fate: Fate): number[] => (typeof fate === "string" || !fate.xdp ? [] : [fate.xdp.queue]);
  const used = new Set((await wire.send(end, "look", bodies)).flatMap(queueOf)).size;
  if (used === 0) return fail("frames in the UDP envelope do not arrive", "use it for no peer link");
  if (queues === 1 && used === 1)
    return warn(
      "it has one receive queue, so one core takes all its frames",
      `add queues with "ethtool -L ${end.name}", if it has more`,
    );
  const detail = `${FLOWS} flows of a peer link used ${used} of ${Math.max(queues, used)} receive queues`;
  if (used >= 0.75 * Math.min(queues, USUAL_SPREAD)) return pass(detail);
  return warn(
    detail,
    `run "ethtool -X ${end.name} default" and "ethtool -N ${end.name} rx-flow-hash udp4 sdfn"`,
  );
}

export async function checkLldp(wire: Wire, end: End): Promise<Finding> {
  const far = wire.farFrom(end);
  if (await wire.delivers(end, lldpFrame(far.link.mac))) return pass("LLDP frames arrive");
  const remedy = firmwareLldpRemedy(end.nic, end.name) ?? firmwareLldpRemedy(far.nic, far.name);
  return fail("LLDP frames do not arrive", remedy ?? "turn off the LLDP agent in the firmware of both NICs");
}

/** Takes the far end down, and listens as the daemon does. The time includes the far driver's. */
export async function checkCarrier(wire: Wire, end: End): Promise<Finding> {
  const far = wire.farFrom(end);
  const before = end.link;
  let start = 0;
  let noticed: number | undefined;
  const notice = (): unknown => (noticed ??= since(start));
  const poller = new CarrierWatcher(notice);
  const events = watchLinks(
    (changes) => {
      poller.hurry();
      if (changes.some(({ link }) => link.ifindex === before.ifindex && !link.carrier)) notice();
    },
    () => poller.hurry(),
  );
  try {
    poller.watch(before);
    start = performance.now();
    far.set({ up: false });
    await within(Carrier.never, () => noticed !== undefined);
  } finally {
    poller.close();
    events.close();
  }
  far.set({ up: true });
  await wire.recover();
  if (noticed === undefined) {
    const remedy = lastingCarrierRemedy(far.nic, far.name) ?? "use LACP at the fast rate, and no static LAG";
    return warn(`it keeps carrier while ${far.name} is down`, remedy);
  }
  const detail = `lost carrier was noticed in ${noticed} ms`;
  if (noticed <= Carrier.quick) return pass(detail);
  return warn(
    detail,
    "a failover takes that much longer; fibre and direct-attach cables are quicker than twisted pair",
  );
}
