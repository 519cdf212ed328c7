import assert from "node:assert/strict";
import { type Node, PORTAL_MAC, Rig, seeded } from "./rig.js";

const RUNS = Number(process.env.XLAG_DRCP_SCHEDULES ?? 25);
const FIRST = Number(process.env.XLAG_DRCP_SEED ?? 1);

const SETTINGS = [
  {},
  {},
  { "gateway-disabled": "even" },
  { "gateway-algorithm": "flow-hash" },
  { "native-vlan": 10 },
  { "gateway-map": [{ conversations: "all", systems: [3, 2, 1] }] },
  { "gateway-map": [{ conversations: [2, 10], systems: [2, 1, 3] }] },
];

/** The rig checks after every step that no system can reach two gateways of a conversation. */
function runSchedule(seed: number): void {
  const random = seeded(-seed);
  const pick = <T>(list: readonly T[]): T => list[Math.floor(random() * list.length)] as T;
  const numbers = pick([
    [1, 2],
    [1, 2, 3],
    [3, 1, 2],
    [2, 3, 1],
  ]);
  const shape = numbers.length === 3 ? pick(["chain", "ring"] as const) : "chain";
  const rig = new Rig(
    numbers,
    { keepalive: random() < 0.6, portal: { "startup-wait": pick([0, 0.05, 1]) } },
    seed,
  );
  rig.faults = { loss: pick([0, 0.1, 0.4]), duplication: pick([0, 0.3]), jitter: pick([0, 2, 40]) };
  rig.form(shape);
  const revive = (node: Node): unknown => node.core ?? (node.powered ? node.resume() : node.start());
  const actions: ((node: Node) => unknown)[] = [
    () => rig.set(pick(rig.cables), pick(["cut", "silent"] as const)),
    () => rig.set(pick(rig.cables), "up"),
    () => rig.set(pick(rig.cables), "up"),
    (node) => node.die(),
    (node) => node.leave(),
    (node) => node.killDaemon(),
    (node) => node.start(),
    () => rig.nodes.forEach(revive),
    () => rig.nodes.forEach(revive),
    (node) => node.step({ kind: "fenced" }),
    (node) => node.setDrained(random() < 0.5),
    (node) => node.setLinks(pick([[], [node.number]])),
    (node) =>
      node.core && node.reload({ lags: { 1: pick(SETTINGS), ...(random() < 0.5 && { 2: pick(SETTINGS) }) } }),
    (node) => node.core && node.reload({ lags: { 1: pick(SETTINGS) } }),
  ];
  for (let step = 0; step < 25; step++) {
    pick(actions)(pick(rig.nodes));
    rig.run(pick([0, 0.3, 1, 5, 30, 200]));
  }
  rig.faults = { loss: 0, duplication: 0, jitter: 0 };
  rig.nodes.forEach(revive);
  for (const cable of rig.cables) rig.set(cable, "up");
  for (const node of rig.run(2500).nodes) {
    const { state, topology, hold } = node.view;
    assert.deepEqual([state, topology, hold], ["formed", numbers.length === 2 ? "pair" : shape, null]);
    assert.equal(node.lag().actor?.system.mac, PORTAL_MAC);
    assert.ok(!node.notices.some((notice) => notice.includes("topology error")), "a false topology error");
    for (const { system, advert } of node.lag().remotes) {
      assert.deepEqual(advert, rig.nodes.find(({ mac }) => mac === system)?.local.lags[0]?.advert);
    }
  }
  rig.gateways(rig.nodes, 2);
  const allDisable = rig.nodes.every(({ local }) => local.lags[0]?.config["gateway-disabled"] === "even");
  assert.equal(rig.gateways().includes(undefined), allDisable);
}

describe("DRCP under random faults", () => {
  it(`never has two gateways, and always forms again, in ${RUNS} schedules`, function () {
    this.timeout(20_000 + 2000 * RUNS);
    for (let seed = FIRST; seed < FIRST + RUNS; seed++) {
      try {
        runSchedule(seed);
      } catch (cause) {
        throw new Error(`XLAG_DRCP_SEED=${seed} fails`, { cause });
      }
    }
  });
});
