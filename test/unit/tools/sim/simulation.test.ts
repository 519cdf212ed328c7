import assert from "node:assert/strict";
import { encodeEthernet, EtherType } from "../../../../control/base/wire/ethernet.js";
import { encodePeerHeader } from "../../../../control/base/wire/peer-link.js";
import { Clock } from "../../../../control/tools/sim/clock.js";
import { Random } from "../../../../control/tools/sim/random.js";
import { Simulation } from "../../../../control/tools/sim/simulation.js";

/** Bridges that do nothing about loops; host x is on the first and y on the last. */
function bridges(names: string[], cables: [string, string][]): { sim: Simulation; broken: Set<string> } {
  const broken = new Set<string>();
  const sim = new Simulation({ onViolation: ({ invariant }) => broken.add(invariant) });
  for (const name of names)
    sim.addSystem(name, { ports: { host: {}, p: {}, q: {} }, "loop-protection": { enabled: false } });
  sim.addHost("x", `${names[0]}:host`);
  sim.addHost("y", `${names.at(-1)}:host`);
  for (const cable of cables) sim.connect(...cable);
  sim.run(10);
  return { sim, broken };
}

function pair(): Simulation {
  const sim = new Simulation();
  for (const number of [1, 2]) {
    const portal = { protocol: "drcp", number, mac: "02:00:00:00:00:aa", "peer-links": ["peer"] };
    sim.addSystem(`s${number}`, { portal, system: { grace: 1 } });
  }
  sim.connect("s1:peer", "s2:peer");
  assert.ok(sim.runUntil(() => formed(sim), 1000));
  return sim;
}

function formed(sim: Simulation): boolean {
  return sim.machine("s1").system.showPortal(sim.now).state === "formed";
}

describe("the simulator", () => {
  it("runs actions by time, and then in the order of scheduling", () => {
    const [clock, random] = [new Clock(), new Random(1)];
    const scheduled = Array.from({ length: 500 }, (_, order) => ({ order, time: random.integer(0, 50) }));
    const ran: object[] = [];
    for (const entry of scheduled) clock.at(entry.time, () => ran.push(entry));
    while (clock.step(100));
    assert.deepEqual(
      ran,
      scheduled.toSorted((a, b) => a.time - b.time),
    );
  });

  it("moves frames hop by hop, and lets the core learn", () => {
    const { sim, broken } = bridges(["a", "b"], [["a:p", "b:p"]]);
    assert.deepEqual(
      sim
        .trace("x", "y")
        .deliveries.get("y")
        ?.map((hop) => hop.node),
      ["x", "a", "b", "y"],
    );
    assert.deepEqual(
      sim
        .machine("b")
        .system.showFdb()
        .map((entry) => entry.port),
      ["p"],
    );
    assert.equal(broken.size, 0);
  });

  it("finds the loop and the duplicate in a triangle of bridges", () => {
    const { sim, broken } = bridges(
      ["a", "b", "c"],
      [
        ["a:p", "b:q"],
        ["b:p", "c:q"],
        ["c:p", "a:q"],
      ],
    );
    sim.trace("x", "broadcast");
    assert.deepEqual([...broken].sort(), ["duplicate", "loop"]);
  });

  it("answers hits to a sweep, so that only silent addresses age", () => {
    const { sim } = bridges(["a", "b"], [["a:p", "b:p"]]);
    sim.trace("y", "x");
    for (let minute = 0; minute < 8; minute++) {
      sim.send("x", "y");
      sim.run(60_000);
    }
    assert.deepEqual(
      [...(sim.machine("a").dataPlane?.fdb.values() ?? [])].map(({ port }) => port),
      ["host"],
    );
  });

  it("relays an envelope through the middle of a chain, whose daemon does not hear it", () => {
    const sim = new Simulation();
    const [first, middle, last] = [1, 2, 3].map((number) =>
      sim.addSystem(`s${number}`, {
        portal: { protocol: "drcp", number, mac: "02:00:00:00:00:aa", "peer-links": ["east", "west"] },
      }),
    );
    sim.connect("s1:east", "s2:west");
    sim.connect("s2:east", "s3:west");
    assert.ok(
      sim.runUntil(() => sim.machines.every((m) => m.dataPlane?.state.portal?.peers.length === 2), 5000),
    );
    const envelope = (hops: number): Buffer =>
      encodeEthernet({
        source: first!.mac,
        destination: last!.mac,
        vlan: null,
        etherType: EtherType.peerLink,
        payload: encodePeerHeader({ kind: "channel", hops, origin: 0, target: 0, vlan: 0, mask: 77 }),
      });
    const heard: [string, Buffer][] = [];
    for (const machine of [middle!, last!]) {
      machine.handle = (event) => {
        if (event.kind === "frame" && event.frame[25] === 77) heard.push([machine.name, event.frame]);
      };
    }
    for (const hops of [2, 0]) first!.plugs.get("east")?.send(envelope(hops));
    sim.run(1);
    assert.deepEqual(heard, [["s3", envelope(1)]]);
  });

  it("notices a frozen machine by its probes", () => {
    const sim = pair();
    sim.machine("s2").crash({ keepCarrier: true });
    sim.run(19);
    assert.ok(formed(sim));
    sim.run(7);
    assert.ok(!formed(sim));
  });

  it("hides a restart or a stall until the lease runs out", () => {
    const sim = pair();
    sim.machine("s2").restartDaemon(500);
    assert.ok(!sim.runUntil(() => !formed(sim), 5000, 50));
    sim.machine("s2").hang(2000);
    assert.ok(!sim.runUntil(() => !formed(sim), 990, 50));
    assert.ok(sim.runUntil(() => !formed(sim), 50));
    assert.ok(sim.runUntil(() => formed(sim), 5000));
  });
});
