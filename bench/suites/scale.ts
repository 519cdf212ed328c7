/** What the daemon costs at full size and at a tenth of it, and how fast it reacts to a lost carrier. */
import { readdirSync, readFileSync } from "node:fs";
import { setTimeout as sleep } from "node:timers/promises";
import { request } from "../../control/daemon/control/client.js";
import { withLab, type Xlag } from "../../control/tools/lab/index.js";
import { type CarrierLoss, timeCarrierLoss } from "../scale/carrier-loss.js";
import { type Protocol, Site, type Size } from "../scale/site.js";
import { median, type Table } from "../table.js";

const ONE_LAG: Size = { lags: 1, vlans: 1, addresses: 100 };
const TENTH: Size = { lags: 6, vlans: 409, addresses: 12_800 };
const FULL: Size = { lags: 64, vlans: 4094, addresses: 128_000 };
/** Time for learning to spread to the other system, and for LLDP's fast start to end. */
const CALM_DOWN = 5000;
const IDLE = 10_000;
const RESTARTS = 3;
const CUTS = 20;
/** The kernel delays a link event only within a second of the last, so a cut after a calm is noticed another way. */
const CUTS_AFTER_CALM = 7;
const CALM = 2500;

const rounded = (value: number, digits = 1): number => Number(value.toFixed(digits));
const procFile = (system: Xlag, name: string): string => `/proc/${system.daemon.process.pid}/${name}`;

/** Of all threads, in milliseconds. */
function cpuTime(system: Xlag): number {
  return readdirSync(procFile(system, "task"))
    .map((task) => parseInt(readFileSync(procFile(system, `task/${task}/schedstat`), "utf8")) / 1e6)
    .reduce((sum, time) => sum + time);
}

function megabytes(system: Xlag, field: "VmRSS" | "VmHWM"): number {
  const line = new RegExp(`^${field}:\\s*(\\d+)`, "m").exec(readFileSync(procFile(system, "status"), "utf8"));
  return Math.round((Number(line?.[1]) * 1024) / 1e6);
}

async function cpuShare(system: Xlag): Promise<number> {
  const before = cpuTime(system);
  await sleep(IDLE);
  return (100 * (cpuTime(system) - before)) / IDLE;
}

/** From the kill to the new daemon's "ready", which follows its first PDUs. */
async function restartTime({ measured, size }: Site): Promise<number> {
  const killed = Date.now();
  await measured.restart();
  const ask = <V extends "counters" | "events">(view: V) =>
    request(measured.runDir, { command: "show", view });
  const { system, fdb } = await ask("counters");
  if (system.start !== "adopted" || fdb.entries < size.addresses)
    throw new Error("the restart lost its state");
  return Date.parse((await ask("events")).find(({ message }) => message === "ready")?.time ?? "") - killed;
}

async function costs(site: Site): Promise<number[]> {
  await sleep(CALM_DOWN);
  const cpu = await cpuShare(site.measured);
  const memory = [megabytes(site.measured, "VmRSS"), megabytes(site.measured, "VmHWM")];
  const busyCpu = await site.withTraffic(() => cpuShare(site.measured));
  const restarts: number[] = [];
  while (restarts.length < RESTARTS) {
    restarts.push(await restartTime(site));
    await sleep(CALM_DOWN / 2);
    await site.settled();
  }
  return [...memory, rounded(cpu), rounded(busyCpu), median(restarts), await stallAfterReload(site)];
}

/** The last daemon's longest stall, after a reload that changes every LAG. */
async function stallAfterReload({ measured, lags }: Site): Promise<number> {
  const change = { "wait-to-restore": 0.001 };
  await measured.reload({ lags: Object.fromEntries(lags.map((_, index) => [`lag${index + 1}`, change])) });
  return Math.round((await measured.show("counters")).system["longest-stall-seconds"] * 1000);
}

async function cuts(site: Site, count: number, pause: number): Promise<CarrierLoss[]> {
  const losses: CarrierLoss[] = [];
  for (let round = 0; round < count; round++) {
    await sleep(pause);
    const cable = site.lags[round % site.lags.length]?.[round % 2];
    if (cable === undefined) throw new Error("the site has no LAG");
    losses.push(timeCarrierLoss(site.measured, cable));
    await sleep(100);
    cable.restore();
    await site.settled();
  }
  return losses;
}

async function reaction(site: Site): Promise<number[]> {
  const losses = await cuts(site, CUTS, 100);
  const times = losses.map(({ updated }) => updated);
  const afterCalm = (await cuts(site, CUTS_AFTER_CALM, CALM)).map(({ updated }) => updated);
  return [median(times), Math.max(...times), median(afterCalm), median(losses.map(({ cut }) => cut))].map(
    (ms) => rounded(ms, 2),
  );
}

export async function run(progress: (text: string) => void): Promise<Table[]> {
  const cost: Table = {
    title: "Cost of one daemon in a pair, with default timers",
    columns: [
      "Protocol",
      "LAGs",
      "Members",
      "VLANs",
      "Addresses",
      "Resident MB",
      "Peak MB",
      "Idle CPU %",
      "Under traffic %",
      "Restart ms",
      "Longest stall ms",
    ],
    rows: [],
  };
  const loss: Table = {
    title: `From cutting a link to updated maps, in ms (${CUTS} cuts, late carrier events)`,
    columns: [
      "Protocol",
      "LAGs",
      "Median",
      "Worst",
      "Median after a calm",
      "Median of the cutting call alone",
    ],
    rows: [],
  };
  for (const protocol of ["drcp", "mslacp"] satisfies Protocol[]) {
    for (const size of [ONE_LAG, TENTH, FULL]) {
      progress(`${protocol}, ${size.lags} LAGs`);
      await withLab(async (lab) => {
        const site = new Site(lab, protocol, size);
        await site.start();
        await site.populate();
        const { lags, vlans, addresses } = size;
        if (size !== ONE_LAG)
          cost.rows.push([protocol, lags, 2 * lags, vlans, addresses, ...(await costs(site))]);
        if (size !== TENTH) loss.rows.push([protocol, lags, ...(await reaction(site))]);
      });
    }
  }
  return [cost, loss];
}
