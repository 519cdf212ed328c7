/** How long traffic stops when something fails and when it comes back, with the default timers. */
import { setTimeout as sleep } from "node:timers/promises";
import {
  attachPartner,
  Cable,
  type Lab,
  linksAvoiding,
  mesh,
  Namespace,
  OpenVswitch,
  type Partner,
  Portal,
  type PortalOptions,
  startTraffic,
  type Stream,
  type TrafficReport,
  waitFor,
  waitForAggregation,
  waitForDelivery,
  withLab,
  type Xlag,
} from "../../control/tools/lab/index.js";
import { median, type Table } from "../table.js";

const REPEATS = Number(process.env.XLAG_BENCH_REPEATS ?? 20);
/** Only the cases whose names contain this. */
const ONLY = process.env.XLAG_BENCH_CASE ?? "";
const RATE = 2000;
/**
 * For this long after a fault the benchmark itself does nothing. Asking the partner for its state starts a
 * process, and freeing a killed daemon takes time; on shared cores both would hold up the survivors.
 */
const HUSH = 200;

/** Each step makes a change, and resolves when the network has taken it in. */
interface Scenario {
  streams: Stream[];
  /** Their flows are dealt out afresh before each fault, so that the part that fails is in use. */
  partners: Partner[];
  fault: (round: number) => Promise<unknown>;
  repair: (round: number) => Promise<unknown>;
}

type Build = (lab: Lab) => Promise<Scenario>;

function pick<T>(items: readonly T[], round: number): T {
  return items[round % items.length] as T;
}

/** A portal between two Open vSwitches, each with a link to every system. */
function betweenSwitches(
  lab: Lab,
  options: PortalOptions,
): { portal: Portal; left: Partner; streams: Stream[] } {
  const portal = new Portal(lab, { ...options, defaultTimers: true });
  const [left, right] = [portal.addPartner("ovs", "left"), portal.addPartner("ovs", "right")];
  return { portal, left, streams: mesh([left.host, right.host]) };
}

function linkSteps(
  partner: Partner,
  settled: () => Promise<unknown>,
): Omit<Scenario, "streams" | "partners"> {
  return {
    fault: async (round) => {
      const link = pick(partner.links, round);
      link.cut();
      await sleep(HUSH);
      await waitForAggregation(
        partner,
        partner.links.filter((other) => other !== link),
      );
    },
    repair: (round) => (pick(partner.links, round).restore(), settled()),
  };
}

const openVswitchAlone: Build = async (lab) => {
  const namespace = new Namespace(lab, "near");
  const far = attachPartner(lab, "ovs", "far", [namespace, namespace]);
  const near = new OpenVswitch({ namespace, links: far.links.map((link) => link.reversed()) });
  const settled = (): Promise<unknown> => Promise.all([waitForAggregation(near), waitForAggregation(far)]);
  await Promise.all([near.start(), far.start()]);
  await settled();
  return { streams: mesh([near.host, far.host]), partners: [near, far], ...linkSteps(far, settled) };
};

function linkCut(options: PortalOptions): Build {
  return async (lab) => {
    const { portal, left, streams } = betweenSwitches(lab, options);
    await portal.start();
    const steps = { partners: portal.partners, ...linkSteps(left, () => portal.settled()) };
    if (!options.cable?.lateCarrier) return { streams, ...steps };
    // The kernel holds an event back only if it has reported another within the last second.
    const decoy = new Cable(new Namespace(lab, "decoy1"), new Namespace(lab, "decoy2"), options.cable);
    const fault = (round: number): Promise<unknown> => (decoy.cut(), decoy.restore(), steps.fault(round));
    return { streams, ...steps, fault };
  };
}

function death(options: PortalOptions, role?: string): Build {
  return async (lab) => {
    const { portal, left, streams } = betweenSwitches(lab, options);
    await portal.start();
    const holder = async (): Promise<Xlag | undefined> => {
      const views = await Promise.all(portal.systems.map((system) => system.show("portal")));
      return portal.systems[views.findIndex((view) => view.role === role)];
    };
    let victim = portal.system(1);
    return {
      streams,
      partners: portal.partners,
      fault: async (round) => {
        victim = role ? await waitFor(`a ${role}`, holder) : pick(portal.systems, round);
        victim.daemon.signal("SIGSTOP");
        victim.setPower(false);
        await sleep(HUSH);
        victim.daemon.signal("SIGKILL");
        await waitForAggregation(left, linksAvoiding(left, victim));
      },
      repair: () => victim.revive().then(() => portal.settled()),
    };
  };
}

const ringPeerLink: Build = async (lab) => {
  const portal = new Portal(lab, { protocol: "drcp", topology: "ring", defaultTimers: true });
  const partner = portal.addPartner("ovs", "left");
  const [first, second] = [portal.addHost("h1", portal.system(1)), portal.addHost("h2", portal.system(2))];
  const link = pick(portal.peerLinks, 0);
  await portal.start();
  const isChain = async (): Promise<boolean> => (await portal.system(3).show("portal")).topology === "chain";
  return {
    streams: [
      ...mesh([first, second], {}, []),
      { from: partner.host, to: [first, second] },
      { from: first, to: partner.host },
    ],
    partners: portal.partners,
    fault: async () => {
      link.cut();
      await sleep(HUSH);
      await waitFor("a chain", isChain);
    },
    repair: () => (link.restore(), portal.settled()),
  };
};

const PAIR = { protocol: "drcp", topology: "pair" } as const;
const GROUP = { protocol: "mslacp", systems: 4 } as const;

const CASES: Record<string, Build> = {
  "link, Open vSwitch alone": openVswitchAlone,
  "link, drcp": linkCut(PAIR),
  "link, drcp, late carrier": linkCut({ ...PAIR, cable: { lateCarrier: true } }),
  "link, mslacp": linkCut(GROUP),
  "peer link of a drcp ring": ringPeerLink,
  "system, drcp": death(PAIR),
  "system, mslacp master": death(GROUP, "master"),
  "system, mslacp backup": death(GROUP, "backup"),
  "system, mslacp slave": death(GROUP, "slave"),
};

async function measure(streams: Stream[], step: () => Promise<unknown>): Promise<TrafficReport> {
  const traffic = await startTraffic(streams, { rate: RATE });
  await sleep(50);
  await step();
  await waitForDelivery(streams);
  return traffic.stop();
}

function summary(reports: readonly TrafficReport[]): number[] {
  const outages = reports.map((report) => report.outage);
  return [median(outages), Math.max(...outages)].map((value) => Number(value.toFixed(1)));
}

async function runCase(build: Build, progress: (round: number) => void): Promise<number[]> {
  return withLab(async (lab) => {
    const { streams, partners, fault, repair } = await build(lab);
    await waitForDelivery(streams);
    const faults: TrafficReport[] = [];
    const repairs: TrafficReport[] = [];
    for (let round = 0; round < REPEATS; round++) {
      progress(round);
      for (const partner of partners) if (partner instanceof OpenVswitch) await partner.redistribute();
      faults.push(await measure(streams, () => fault(round)));
      repairs.push(await measure(streams, () => repair(round)));
    }
    const duplicates = [...faults, ...repairs].reduce(
      (sum, report) => sum + report.duplicated + report.reflected,
      0,
    );
    return [...summary(faults), ...summary(repairs), duplicates];
  });
}

export async function run(progress: (text: string) => void): Promise<Table[]> {
  const rows: Table["rows"] = [];
  for (const [name, build] of Object.entries(CASES).filter(([name]) => name.includes(ONLY))) {
    rows.push([name, ...(await runCase(build, (round) => progress(`${name}: ${round + 1} of ${REPEATS}`)))]);
  }
  const columns = [
    "what fails",
    "failure, median",
    "failure, worst",
    "return, median",
    "return, worst",
    "duplicates",
  ];
  return [{ title: `Traffic lost in failover (ms, ${REPEATS} times each)`, columns, rows }];
}
