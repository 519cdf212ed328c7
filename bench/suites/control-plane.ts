/** What the daemon's work costs: codecs, link maps, learning, the steps of a system, and map writes. */
import { Bench } from "tinybench";
import type { Event } from "../../control/base/model/events.js";
import type { FdbEntry } from "../../control/base/model/fdb.js";
import { readMac } from "../../control/base/wire/mac.js";
import { LinkMap, linkPreferencesOf } from "../../control/protocols/conversations/link-map.js";
import { decodeLacpdu, encodeLacpdu, type Lacpdu } from "../../control/protocols/lacp/pdu.js";
import { type Lab, withLab } from "../../control/tools/lab/index.js";
import type { Box } from "../../test/unit/system/rig.js";
import { addFdbWrites, addStateWrites, unattachedPlane } from "../control-plane/map-writes.js";
import { range, type Site, site } from "../control-plane/site.js";
import type { Table } from "../table.js";

const TIME = 500;
const LEARNING_BATCH = 1000;
const IDLE_SECONDS = 30;

const ENTRIES: FdbEntry[] = range(LEARNING_BATCH).map((n) => ({
  mac: readMac(Buffer.from([2, 1, 0, 0, n >> 8, n]), 0),
  vlan: 1,
  port: "lag0",
}));

function addCodecs(bench: Bench): void {
  const end = {
    system: { priority: 1, mac: "02:00:00:00:00:01" },
    key: 1,
    portPriority: 1,
    portNumber: 1,
    state: 0x3f,
  };
  const pdu: Lacpdu = { version: 1, actor: end, partner: end, collectorMaxDelay: 0, conversations: null };
  const bytes = encodeLacpdu(pdu);
  bench.add("encode a LACPDU", () => encodeLacpdu(pdu));
  bench.add("decode a LACPDU", () => decodeLacpdu(bytes));
}

/** A new map each time, since a map remembers its results. */
function addLinkMaps(bench: Bench): void {
  const preferences = linkPreferencesOf("spread");
  for (const count of [2, 8]) {
    const links = range(count).map((index) => ({ number: index + 1, system: null }));
    let map = new LinkMap(preferences);
    const beforeEach = (): void => void (map = new LinkMap(preferences));
    bench.add(`assign 4096 conversations to ${count} links`, () => map.assign(links), { beforeEach });
  }
}

function addLearning(bench: Bench): void {
  const { rig, box } = site(null, 1);
  bench.add(
    `learn ${LEARNING_BATCH} addresses`,
    () => box.system.step([{ kind: "sightings", entries: ENTRIES }], rig.now),
    {
      beforeEach: () => box.step({ kind: "clear-fdb" }),
    },
  );
}

/** Counts the time in `box`'s own steps while `action` runs. */
function timeSteps({ system }: Box, action: () => void): { milliseconds: number; steps: number } {
  const step = system.step.bind(system);
  const total = { milliseconds: 0, steps: 0 };
  system.step = (events: readonly Event[], now: number) => {
    const start = performance.now();
    const effects = step(events, now);
    total.milliseconds += performance.now() - start;
    total.steps++;
    return effects;
  };
  action();
  system.step = step;
  return total;
}

/** The step includes the packets that tell the other system. */
function addCarrierLoss(bench: Bench, name: string, { rig, box, cable }: Site): void {
  const cut = (): { overriddenDuration: number } => ({
    overriddenDuration: timeSteps(box, () => cable.set(false)).milliseconds,
  });
  const afterEach = (): void => {
    rig.run(500);
    cable.set(true);
    rig.run(1500);
    if (!box.sendsOn("a0")) throw new Error("the link did not come back");
    for (const { sent } of rig.boxes) sent.length = 0;
  };
  // Without `async`, tinybench would cut the cable at once to see what the function returns.
  bench.add(`carrier loss to forwarding state, ${name}`, cut, { afterEach, async: false });
}

function rowsOf(bench: Bench): Table["rows"] {
  return bench.runSync().map(({ name, result }) => {
    if (result.state !== "completed") throw new Error(`"${name}" did not complete`);
    return [
      name,
      ...[result.latency.p50, result.latency.p99].map((ms) => Number((1000 * ms).toPrecision(3))),
    ];
  });
}

function measure(lab: Lab, progress: (text: string) => void): Table[] {
  const parts = new Bench({ time: TIME, throws: true });
  for (const add of [addCodecs, addLearning]) add(parts);
  addFdbWrites(parts, unattachedPlane(lab), ENTRIES);
  const counted = new Bench({ time: 0, iterations: 100, warmupTime: 0, warmupIterations: 20, throws: true });
  addLinkMaps(counted);
  const idle: Table["rows"] = [];
  for (const protocol of [null, "drcp", "mslacp"] as const) {
    for (const count of [1, 64]) {
      const name = `${protocol ?? "stand-alone"}, ${count === 1 ? "1 LAG" : `${count} LAGs`}`;
      progress(name);
      const built = site(protocol, count);
      const { milliseconds, steps } = timeSteps(built.box, () => built.rig.run(1000 * IDLE_SECONDS));
      idle.push([
        name,
        Math.round(steps / IDLE_SECONDS),
        Number((milliseconds / IDLE_SECONDS / 10).toPrecision(2)),
      ]);
      addCarrierLoss(counted, name, built);
      if (protocol === "drcp") addStateWrites(parts, unattachedPlane(lab), name, built);
    }
  }
  progress("timing");
  return [
    {
      title: "Control plane",
      columns: ["operation", "median µs", "p99 µs"],
      rows: [...rowsOf(parts), ...rowsOf(counted)],
    },
    {
      title: "Cores at rest, two members to a LAG",
      columns: ["system", "steps a second", "% of a core"],
      rows: idle,
    },
  ];
}

export function run(progress: (text: string) => void): Promise<Table[]> {
  return withLab((lab) => Promise.resolve(measure(lab, progress)));
}
