/**
 * How long traffic stops when something fails and when it comes back, with the default timers. With
 * XLAG_BENCH_RELEASE=1, each row is followed by the same for release 0.1.0 (`make released`).
 */
import { setTimeout as sleep } from "node:timers/promises";
import { hopInPeerLink } from "../../control/tools/lab/hop.js";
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
import { saturate } from "../../control/tools/lab/traffic/load.js";
import { findings } from "../../control/tools/lab/verdicts.js";
import { median, type Table } from "../table.js";

const REPEATS = Number(process.env.XLAG_BENCH_REPEATS ?? 20);
const TIMED_REPEATS = 4;
/** Only the cases whose names contain this. */
const ONLY = process.env.XLAG_BENCH_CASE ?? "";
const RATE = 2000;
/**
 * For this long after a fault the benchmark itself does nothing. Asking the partner for its state starts a
 * process, and freeing a killed daemon takes time; on shared cores both would hold up the survivors.
 */
const HUSH = 200;
/** Twice the default `system.grace`. A partner that is never told of a hang loses frames for the second half. */
const HANG = 6000;
/** The hop in a congested peer link and what is offered to it each way, in Mbit/s, and for how many seconds. */
const Congestion = { hop: 40, offered: 52, seconds: 8 } as const;

/** Each step makes a change, and resolves when the network has taken it in. */
interface Scenario {
  streams: Stream[];
  /** Their flows are dealt out afresh before each fault, so that the part that fails is in use. */
  partners: Partner[];
  fault: (round: number) => Promise<unknown>;
  repair: (round: number) => Promise<unknown>;
  /** The fault takes seconds, and is measured for that long only, whether or not traffic is back. */
  timed?: boolean;
}

/** Makes a portal at the default timers, of this build or of 0.1.0. */
type NewPortal = (options: PortalOptions) => Portal;
type Build = (newPortal: NewPortal, lab: Lab) => Promise<Scenario>;

function pick<T>(items: readonly T[], round: number): T {
  return items[round % items.length] as T;
}

/** A portal between two Open vSwitches, each with a link to every system. */
function betweenSwitches(
  portal: Portal,
  rate?: "slow",
): { portal: Portal; left: Partner; streams: Stream[] } {
  const [left, right] = [
    portal.addPartner("ovs", "left", { rate }),
    portal.addPartner("ovs", "right", { rate }),
  ];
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

const openVswitchAlone: Build = async (_, lab) => {
  const namespace = new Namespace(lab, "near");
  const far = attachPartner(lab, "ovs", "far", [namespace, namespace]);
  const near = new OpenVswitch({ namespace, links: far.links.map((link) => link.reversed()) });
  const settled = (): Promise<unknown> => Promise.all([waitForAggregation(near), waitForAggregation(far)]);
  await Promise.all([near.start(), far.start()]);
  await settled();
  return { streams: mesh([near.host, far.host]), partners: [near, far], ...linkSteps(far, settled) };
};

function linkCut(options: PortalOptions): Build {
  return async (newPortal, lab) => {
    const { portal, left, streams } = betweenSwitches(newPortal(options));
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
  return async (newPortal) => {
    const { portal, left, streams } = betweenSwitches(newPortal(options));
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

/** The partners ask for the slow rate, so their own timeout would take 90 s. */
function hang(options: PortalOptions): Build {
  return async (newPortal) => {
    const { portal, streams } = betweenSwitches(newPortal(options), "slow");
    await portal.start();
    return {
      streams,
      partners: portal.partners,
      timed: true,
      fault: (round) => (pick(portal.systems, round).daemon.signal("SIGSTOP"), sleep(HANG)),
      repair: (round) => (pick(portal.systems, round).daemon.signal("SIGCONT"), portal.settled()),
    };
  };
}

/** A `silent` cut keeps its carrier, so that only the probes find it. */
function ringPeerLink(silent: boolean): Build {
  return async (newPortal) => {
    const portal = newPortal({ protocol: "drcp", topology: "ring" });
    const hop = silent ? hopInPeerLink(portal) : null;
    const partner = portal.addPartner("ovs", "left");
    const [first, second] = [portal.addHost("h1", portal.system(1)), portal.addHost("h2", portal.system(2))];
    const link = pick(portal.peerLinks, 0);
    await portal.start();
    const isChain = async (): Promise<boolean> =>
      (await portal.system(3).show("portal")).topology === "chain";
    return {
      streams: [
        ...mesh([first, second], {}, []),
        { from: partner.host, to: [first, second] },
        { from: first, to: partner.host },
      ],
      partners: portal.partners,
      fault: async () => {
        if (hop) hop.block("near", "far");
        else link.cut();
        await sleep(silent ? 2 * HUSH : HUSH);
        await waitFor("a chain", isChain);
      },
      repair: () => (hop ? hop.pass("near", "far") : link.restore(), portal.settled()),
    };
  };
}

const PAIR = { protocol: "drcp", topology: "pair" } as const;
const GROUP = { protocol: "mslacp", systems: 4 } as const;

const CASES: Record<string, Build> = {
  "link, Open vSwitch alone": openVswitchAlone,
  "link, drcp": linkCut(PAIR),
  "link, drcp, late carrier": linkCut({ ...PAIR, cable: { lateCarrier: true } }),
  "link, mslacp": linkCut(GROUP),
  "peer link of a drcp ring": ringPeerLink(false),
  "peer link of a drcp ring, silent": ringPeerLink(true),
  "system, drcp": death(PAIR),
  "system, mslacp master": death(GROUP, "master"),
  "system, mslacp backup": death(GROUP, "backup"),
  "system, mslacp slave": death(GROUP, "slave"),
  "hung daemon, drcp": hang(PAIR),
  "hung daemon, mslacp": hang(GROUP),
};

const CONGESTED: Record<string, PortalOptions> = {
  "congested peer link, drcp": PAIR,
  "congested peer link, mslacp": GROUP,
};

async function measure(
  streams: Stream[],
  step: () => Promise<unknown>,
  timed = false,
): Promise<TrafficReport> {
  const traffic = await startTraffic(streams, { rate: RATE });
  await sleep(50);
  await step();
  if (!timed) await waitForDelivery(streams);
  return traffic.stop();
}

function summary(reports: readonly TrafficReport[]): number[] {
  const outages = reports.map((report) => report.outage);
  return [median(outages), Math.max(...outages)].map((value) => Number(value.toFixed(1)));
}

function portalsOf(lab: Lab, program: string | null): NewPortal {
  return (options) => {
    const portal = new Portal(lab, { ...options, defaultTimers: true });
    if (program !== null) for (const system of portal.systems) system.program = program;
    return portal;
  };
}

async function runCase(
  build: Build,
  program: string | null,
  progress: (round: number) => void,
): Promise<number[]> {
  return withLab(async (lab) => {
    const { streams, partners, fault, repair, timed } = await build(portalsOf(lab, program), lab);
    await waitForDelivery(streams);
    const faults: TrafficReport[] = [];
    const repairs: TrafficReport[] = [];
    for (let round = 0; round < (timed ? Math.min(REPEATS, TIMED_REPEATS) : REPEATS); round++) {
      progress(round);
      for (const partner of partners) if (partner instanceof OpenVswitch) await partner.redistribute();
      faults.push(await measure(streams, () => fault(round), timed));
      repairs.push(await measure(streams, () => repair(round)));
    }
    const duplicates = [...faults, ...repairs].reduce(
      (sum, report) => sum + report.duplicated + report.reflected,
      0,
    );
    const lost = faults.reduce((sum, report) => sum + report.lost, 0) / faults.length;
    return [...summary(faults), Number(lost.toFixed(1)), ...summary(repairs), duplicates];
  });
}

/** Nothing fails, so every loss of a system, verdict and withdrawal is false. */
function congest(options: PortalOptions, program: string | null): Promise<number[]> {
  return withLab(async (lab) => {
    const portal = portalsOf(lab, program)(options);
    const hop = hopInPeerLink(portal);
    portal.addPartner("ovs", "left");
    const [near, far] = [portal.addHost("h1", portal.system(1)), portal.addHost("h2", portal.system(2))];
    await portal.start();
    await waitForDelivery(mesh([near, far]));
    hop.throttle(Congestion.hop);
    const [since, logs] = [Date.now(), portal.systems.map(({ daemon }) => daemon.log().length)];
    const load = saturate(
      [
        [near, far],
        [far, near],
      ],
      Congestion.offered,
    );
    await sleep(1000 * Congestion.seconds);
    await load.stop();
    const found = findings(portal.systems, since);
    const losses = found.filter(({ kind }) => kind === "loss").length;
    const withdrawals = portal.systems.flatMap(
      ({ daemon }, at) =>
        daemon
          .log()
          .slice(logs[at])
          .match(/links held/g) ?? [],
    );
    return [hop.dropped(), losses, found.length - losses, withdrawals.length];
  });
}

/** Each case that is wanted, once for each build: its label, the case, and the `xlag` command unless it is ours. */
async function runsOf<T>(cases: Record<string, T>): Promise<[string, T, string | null][]> {
  const release = process.env.XLAG_BENCH_RELEASE
    ? (await import("../../test/release/support/release.js")).OLD
    : null;
  return Object.entries(cases)
    .filter(([name]) => name.includes(ONLY))
    .flatMap(([name, each]): [string, T, string | null][] =>
      release === null || each === openVswitchAlone
        ? [[name, each, null]]
        : [
            [name, each, null],
            [`${name} (0.1.0)`, each, release],
          ],
    );
}

export async function run(progress: (text: string) => void): Promise<Table[]> {
  const [rows, congested]: [Table["rows"], Table["rows"]] = [[], []];
  for (const [name, build, program] of await runsOf(CASES))
    rows.push([name, ...(await runCase(build, program, (round) => progress(`${name}: ${round + 1}`)))]);
  for (const [name, options, program] of await runsOf(CONGESTED)) {
    progress(name);
    congested.push([name, ...(await congest(options, program))]);
  }
  const columns = [
    "what fails",
    "failure, median",
    "failure, worst",
    "frames lost, mean",
    "return, median",
    "return, worst",
    "duplicates",
  ];
  const { hop, offered, seconds } = Congestion;
  return [
    {
      title: `Traffic lost in failover (ms, ${REPEATS} times each; a hang at most ${TIMED_REPEATS})`,
      columns,
      rows,
    },
    {
      title: `False alarms in ${seconds} s with ${offered} Mbit/s each way into a hop of ${hop}`,
      columns: ["case", "frames dropped", "systems lost", "verdicts", "withdrawals"],
      rows: congested,
    },
  ].filter((table) => table.rows.length > 0);
}
