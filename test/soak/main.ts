/**
 * Random faults on a DRCP ring and an MSLACP group, side by side, at the default timers, with a saturated peer
 * link and bursts of CPU hogs: main.ts MINUTES [SEED]
 */
import { createHash, randomInt } from "node:crypto";
import { setTimeout as sleep } from "node:timers/promises";
import { messageOf } from "../../control/kernel/linux/errors.js";
import { type Hop, hopInPeerLink } from "../../control/tools/lab/hop.js";
import {
  assertAtMostOnce,
  assertExactlyOnce,
  exchange,
  type Host,
  type Lab,
  mesh,
  Portal,
  type PortalShape,
  startTraffic,
  type Stream,
  waitForDelivery,
  withLab,
  type Xlag,
} from "../../control/tools/lab/index.js";
import { hogProcessors, type Load, saturate } from "../../control/tools/lab/traffic/load.js";
import { describeFinding, type Finding, findings } from "../../control/tools/lab/verdicts.js";
import { DRCP_RING, MSLACP_GROUP } from "../support/portals.js";
import { type Choose, type Fault, randomFault } from "./faults.js";
import { growth, probeHeaps, type Usage, usageOf } from "./usage.js";

/** In milliseconds: shorter and longer than a probe timeout, the lease and the LACP timeout. */
const HOLDS = [0, 20, 200, 1000, 2500, 5000];
/** Between faults, a portal is left to the load for this long. */
const CALM = 10_000;
/** The hop in the first peer link, and what is offered to it each way, in Mbit/s. */
const Rate = { hop: 40, offered: 52 } as const;
/** They run in one round of every so many, as the fault begins. */
const Hogs = { count: 4, seconds: 2, rounds: 2 } as const;

/** In a VLAN of its own, the load is flooded to no partner while an address is unknown. */
const LOAD_PORT = { "native-vlan": 99 };

const minutes = Number(process.argv[2]);
const seed = process.argv[3] ?? String(randomInt(2 ** 31));
if (!(minutes > 0)) throw new Error(`the duration must be a number of minutes, not ${process.argv[2]}`);

function chooser(name: string): Choose {
  let draws = 0;
  return <T>(items: readonly T[]) =>
    items[
      createHash("sha256").update(`${seed} ${name} ${draws++}`).digest().readUInt32BE() % items.length
    ] as T;
}

class Soak {
  private readonly portal: Portal;
  private readonly streams: Stream[];
  private readonly samples: Usage[] = [];
  private readonly hop: Hop;
  /** The load goes between these two, over the hop. */
  private readonly loaders: [Host, Host];
  private judgedUntil = 0;
  private readonly totals = {
    faults: 0,
    failures: 0,
    "true verdicts": 0,
    "false verdicts": 0,
    "false losses": 0,
    sent: 0,
    duplicated: 0,
    reflected: 0,
    changed: 0,
  };

  constructor(
    private readonly lab: Lab,
    private readonly shape: PortalShape,
  ) {
    const vlans = [10];
    const portal = (this.portal = new Portal(lab, { ...shape, defaultTimers: true }));
    this.hop = hopInPeerLink(portal);
    this.loaders = [
      portal.addHost("l1", portal.system(1), LOAD_PORT),
      portal.addHost("l2", portal.system(2), LOAD_PORT),
    ];
    const hosts = [
      portal.addPartner("ovs", "left", { vlans }).host,
      portal.addPartner("xlag", "right", { vlans, on: portal.systems.slice(1) }).host,
      portal.addHost("h1", portal.system(1), { vlans }),
    ];
    this.streams = [...mesh(hosts), ...mesh(hosts.slice(0, 2), { vlan: 10, size: 1500 })];
  }

  /** Returns whether all was well. */
  async run(): Promise<boolean> {
    await this.portal.start();
    await waitForDelivery(this.streams);
    const choose = chooser(this.shape.protocol);
    const spared = choose(this.portal.systems);
    const [near, far] = this.loaders;
    this.hop.throttle(Rate.hop);
    const load = saturate(
      [
        [near, far],
        [far, near],
      ],
      Rate.offered,
      minutes * 60 + 300,
    );
    for (const end = performance.now() + minutes * 60_000; performance.now() < end;) {
      await this.round(randomFault(this.portal, spared, choose), choose(HOLDS), load);
      this.samples.push(await usageOf(spared));
      if (this.totals.faults % 20 === 0) this.report(spared);
    }
    return this.report(spared);
  }

  private report(spared: Xlag): boolean {
    const usage = growth(this.samples);
    const counts = Object.entries({ ...this.totals, "dropped by the hop": this.hop.dropped() });
    this.say(counts.map(([name, count]) => `${count} ${name}`).join(", "));
    this.say(
      `${spared.label}, never restarted: ${usage.map(({ text, leaked }) => (leaked ? `LEAK ${text}` : text)).join(", ")}`,
    );
    return this.totals.failures + this.totals["false verdicts"] === 0 && !usage.some(({ leaked }) => leaked);
  }

  /** A portal that does not recover ends the soak. Any other failure is counted. */
  private async round(fault: Fault, hold: number, load: Load): Promise<void> {
    await sleep(CALM);
    this.judge(() => false);
    const hogged = ++this.totals.faults % Hogs.rounds === 0;
    this.say(`${this.totals.faults}: ${fault.name} for ${hold} ms${hogged ? ", with hogs" : ""}`);
    const traffic = await startTraffic(this.streams, { rate: 100 });
    if (hogged) hogProcessors(this.lab, Hogs.count, Hogs.seconds);
    await sleep(200);
    const begun = performance.now();
    await fault.inject(hold);
    const duration = performance.now() - begun;
    await this.portal.settled();
    // Only for as long as it takes to see that every frame arrives.
    load.pause();
    await this.check(() => waitForDelivery(this.streams));
    const report = await traffic.stop();
    for (const count of ["sent", "duplicated", "reflected", "changed"] as const)
      this.totals[count] += report[count];
    await this.check(() => assertAtMostOnce(report));
    await this.check(async () => assertExactlyOnce(await exchange(this.streams)));
    load.resume();
    this.judge((finding) => fault.explains?.(finding, duration) ?? false);
  }

  /** Counts what the daemons have logged since the last call. */
  private judge(isTrue: (finding: Finding) => boolean): void {
    const [since, until] = [this.judgedUntil, (this.judgedUntil = Date.now())];
    const all = findings(this.portal.systems, since).filter(({ time }) => time < until);
    const wrong = all.filter((finding) => !isTrue(finding));
    const verdicts = (list: Finding[]): number => list.filter(({ kind }) => kind !== "loss").length;
    this.totals["true verdicts"] += verdicts(all) - verdicts(wrong);
    this.totals["false verdicts"] += verdicts(wrong);
    this.totals["false losses"] += wrong.length - verdicts(wrong);
    if (wrong.length > 0) this.say(`FALSE: ${wrong.map(describeFinding).join("; ")}`);
    if (verdicts(wrong) > 0) console.log(this.lab.logs());
  }

  private async check(assertion: () => unknown): Promise<void> {
    try {
      await assertion();
    } catch (error) {
      this.totals.failures++;
      this.say(`FAILED at ${new Date().toISOString()}\n${messageOf(error)}\n${this.lab.logs()}`);
    }
  }

  private say(text: string): void {
    console.log(`${new Date().toISOString().slice(11, 19)} ${this.shape.protocol}: ${text}`);
  }
}

probeHeaps();
console.log(`Soaking for ${minutes} minutes with seed ${seed}`);
const runs = [DRCP_RING, MSLACP_GROUP].map((shape) =>
  withLab((lab) => new Soak(lab, shape).run()).catch((error) => {
    console.log(`${shape.protocol}: ENDED EARLY: ${messageOf(error)}`);
    return false;
  }),
);
const passed = (await Promise.all(runs)).filter(Boolean).length;
console.log(`${passed} passed, ${runs.length - passed} failed`);
process.exitCode = passed === runs.length ? 0 : 1;
