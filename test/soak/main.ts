/** Random faults under traffic on a DRCP ring and an MSLACP group, side by side: main.ts MINUTES [SEED] */
import { createHash, randomInt } from "node:crypto";
import { messageOf } from "../../control/kernel/linux/errors.js";
import {
  assertAtMostOnce,
  assertExactlyOnce,
  exchange,
  type Lab,
  mesh,
  Portal,
  type PortalShape,
  startTraffic,
  type Stream,
  waitForDelivery,
  withLab,
} from "../../control/tools/lab/index.js";
import { DRCP_RING, MSLACP_GROUP } from "../support/portals.js";
import { type Choose, type Fault, randomFault } from "./faults.js";
import { growth, type Usage, usageOf } from "./usage.js";

/** In milliseconds: shorter and longer than a probe timeout, the lease and the LACP timeout. */
const HOLDS = [0, 20, 200, 1000, 2500, 5000];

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
  private readonly totals = { faults: 0, failures: 0, sent: 0, duplicated: 0, reflected: 0, changed: 0 };

  constructor(
    private readonly lab: Lab,
    private readonly shape: PortalShape,
  ) {
    const vlans = [10];
    const portal = (this.portal = new Portal(lab, { ...shape, defaultTimers: true }));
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
    for (const end = performance.now() + minutes * 60_000; performance.now() < end;) {
      await this.round(randomFault(this.portal, spared, choose), choose(HOLDS));
      this.samples.push(usageOf(spared));
    }
    const usage = growth(this.samples);
    this.say(
      Object.entries(this.totals)
        .map(([name, count]) => `${count} ${name}`)
        .join(", "),
    );
    this.say(
      `${spared.label}, never restarted: ${usage.map(({ text, leaked }) => (leaked ? `LEAK ${text}` : text)).join(", ")}`,
    );
    return this.totals.failures === 0 && !usage.some(({ leaked }) => leaked);
  }

  /** A portal that does not recover ends the soak. Any other failure is counted. */
  private async round(fault: Fault, hold: number): Promise<void> {
    this.say(`${++this.totals.faults}: ${fault.name} for ${hold} ms`);
    const traffic = await startTraffic(this.streams, { rate: 200 });
    await fault.inject(hold);
    await this.portal.settled();
    await this.check(() => waitForDelivery(this.streams));
    const report = await traffic.stop();
    for (const count of ["sent", "duplicated", "reflected", "changed"] as const)
      this.totals[count] += report[count];
    await this.check(() => assertAtMostOnce(report));
    await this.check(async () => assertExactlyOnce(await exchange(this.streams)));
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
    console.log(`${this.shape.protocol}: ${text}`);
  }
}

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
