import assert from "node:assert/strict";
import { render } from "../../../../control/cli/show/explain.js";
import { explain, type ExplainRequest, type LagExplanation } from "../../../../control/system/explain.js";
import type { SendOptions } from "../../../../control/tools/sim/host.js";
import { Simulation } from "../../../../control/tools/sim/simulation.js";

const SERVICES = [12, 13, 14, 15, 16, 17];

/** Portals a and b of two systems each, in a full mesh of four external links. */
function backToBack(keysOfA: object, keysOfB: object = keysOfA): Simulation {
  const sim = new Simulation();
  for (const [side, keys] of [
    ["a", keysOfA],
    ["b", keysOfB],
  ] as const) {
    for (const number of [1, 2]) {
      const linkTo = (far: number): object => ({
        number: side === "a" ? 2 * number + far - 2 : 2 * far + number - 2,
      });
      sim.addSystem(`${side}${number}`, {
        portal: { protocol: "drcp", number, mac: `02:00:00:00:00:${side}${side}`, "peer-links": ["peer"] },
        lags: {
          nni: {
            id: 1,
            members: ["to1", "to2"],
            links: { to1: linkTo(1), to2: linkTo(2) },
            vlans: SERVICES,
            ...keys,
          },
        },
        ports: { net: { vlans: SERVICES } },
      });
    }
    sim.connect(`${side}1:peer`, `${side}2:peer`);
    sim.addHost(side, `${side}1:net`);
  }
  for (const a of [1, 2]) for (const b of [1, 2]) sim.connect(`a${a}:to${b}`, `b${b}:to${a}`);
  sim.run(6000);
  return sim;
}

/** The number of the external link that a frame from one portal's host to the other's takes. */
function linkTaken(sim: Simulation, from: "a" | "b", options: SendOptions): number {
  const to = from === "a" ? "b" : "a";
  const hop = sim
    .trace(from, to, options)
    .deliveries.get(to)
    ?.find(({ node }) => node.startsWith(to));
  assert.ok(hop, `${JSON.stringify(options)} from ${from} is lost`);
  return sim.machine(hop.node).config.lags.nni.links[hop.interface].number ?? NaN;
}

function linksTaken(sim: Simulation, from: "a" | "b"): number[] {
  return SERVICES.map((vlan) => linkTaken(sim, from, { vlan }));
}

function explained(sim: Simulation, system: string, request: ExplainRequest): LagExplanation {
  const machine = sim.machine(system);
  return explain(machine.config, machine.system.forwarding, request).nni;
}

function gateways(sim: Simulation): unknown[] {
  return sim.machines.map(({ name }) =>
    SERVICES.map((vlan) => explained(sim, name, { vlan }).gateway?.system),
  );
}

function picking(keys: object): object {
  return {
    "port-algorithm": "c-vid",
    "discard-wrong-conversation": "auto",
    picking: { links: ["1-4"], ...keys },
  };
}

describe("two portals back to back", () => {
  it("pick the same link for a congruent service, and move no gateway when links fail", () => {
    const sim = backToBack(picking({ bundles: [{ services: ["12-17"], nodes: [2, 1] }] }), picking({}));
    const before = gateways(sim);
    const expectLinks = (links: number[]): void => {
      sim.run(50);
      assert.deepEqual([linksTaken(sim, "a"), linksTaken(sim, "b"), gateways(sim)], [links, links, before]);
    };
    expectLinks([1, 2, 3, 4, 1, 2]);
    sim.cable("a2:to1").cut();
    expectLinks([1, 2, 4, 4, 1, 2]);
    sim.cable("a2:to2").cut();
    expectLinks([1, 2, 1, 1, 1, 2]);
  });

  it("agree without a list of links, also after links and a system fail", () => {
    const sim = backToBack(picking({ links: undefined }));
    const expectLinks = (links: number[], wait = 50): void => {
      sim.run(wait);
      assert.deepEqual([linksTaken(sim, "a"), linksTaken(sim, "b")], [links, links]);
      const discarding = (port): boolean => port.name === "nni" && port.discardWrong;
      assert.ok(["a1", "b1"].every((name) => sim.machine(name).system.forwarding.ports.some(discarding)));
    };
    expectLinks([1, 2, 3, 4, 1, 2]);
    sim.cable("a1:to1").cut();
    expectLinks([2, 3, 4, 2, 3, 4]);
    sim.cable("a1:to1").mend();
    expectLinks([1, 2, 3, 4, 1, 2], 5000);
    sim.machine("a2").crash();
    expectLinks([1, 2, 1, 2, 1, 2]);
  });

  it("discard a service that the gateways' map lacks only if told to", () => {
    const map = { "gateway-service-map": [{ services: ["12-13"], conversation: 14 }] };
    const discarding = backToBack({ ...map, "gateway-unmapped": "discard" }, {});
    const passing = (sim: Simulation): number[][] =>
      ["ab", "ba"].map(([from, to]) =>
        SERVICES.filter((vlan) => sim.trace(from, to, { vlan }).deliveries.has(to)),
      );
    assert.deepEqual(passing(backToBack(map, {})), [SERVICES, SERVICES]);
    assert.deepEqual(passing(discarding), [
      [12, 13],
      [12, 13],
    ]);
    assert.match(explained(discarding, "a1", { vlan: 14 }).gateway.why, /the service map lacks this service/);
    assert.throws(() => backToBack({ "gateway-unmapped": "discard" }), /this would discard every frame/);
  });

  it("trust agreement on the flow hash under a standard link map only from xlag", () => {
    const keys = {
      "port-algorithm": "flow-hash",
      "link-map": "two-plus-n",
      "discard-wrong-conversation": "auto",
    };
    const sim = backToBack(keys);
    const discards = (): boolean =>
      sim.machine("a1").system.forwarding.ports.some((port) => port.discardWrong);
    assert.equal(discards(), true);
    for (const name of ["b1", "b2"]) {
      const machine = sim.machine(name);
      machine.reconfigure({ ...machine.config, lldp: { enabled: false } });
    }
    sim.run(2000);
    assert.equal(discards(), false);
  });

  it("send a non-congruent service by a link of their own gateway, and accept it on any", () => {
    const nodes = (...list: number[]): object =>
      picking({ congruent: false, bundles: [{ services: ["12-17"], nodes: list }] });
    const sim = backToBack(nodes(2, 1));
    const before = gateways(sim);
    assert.deepEqual(linksTaken(sim, "a"), [3, 3, 3, 4, 3, 3]);
    assert.deepEqual(linksTaken(sim, "b"), [2, 2, 4, 4, 2, 2]);
    for (const end of ["a2:to1", "a2:to2"]) sim.cable(end).cut();
    sim.run(50);
    assert.deepEqual([linksTaken(sim, "a"), gateways(sim)], [[1, 2, 1, 1, 1, 2], before]);
  });

  for (const [algorithm, field] of [
    ["s-vid", "sVid"],
    ["i-sid", "iSid"],
    ["flow-hash", "flow"],
  ]) {
    it(`agree on every link under ${algorithm} and the default map`, () => {
      const sim = backToBack({
        "port-algorithm": algorithm,
        "gateway-algorithm": algorithm,
        "discard-wrong-conversation": "on",
      });
      const taken = (from: "a" | "b"): number[] =>
        Array.from({ length: 24 }, (_, id) => linkTaken(sim, from, { [field]: id }));
      assert.deepEqual([new Set(taken("a")).size, new Set(taken("b")).size], [4, 4]);
    });
  }
});

describe("explain", () => {
  it("names the gateway and the link of a VLAN, and the rules behind them", () => {
    const sim = backToBack(picking({ bundles: [{ services: [13], nodes: [2, 1] }] }));
    assert.equal(
      render({ nni: explained(sim, "a1", { vlan: 13 }) }),
      [
        "LAG:                   nni",
        "VLAN:                  13",
        "Gateway conversation:  13 (c-vid)",
        `Gateway:               ${sim.machine("a2").mac}`,
        "Why:                   systems in order of preference: 2, 1; this system (1) comes later",
        "Port conversation:     13 (c-vid)",
        "Link:                  to2",
        "Why:                   the first active link of 2, 3, 4, 1; frames that arrive on any other link are dropped",
      ].join("\n"),
    );
    assert.equal(explained(sim, "a2", { vlan: 13 }).link.system, sim.machine("a1").mac);
    assert.equal(explained(sim, "a1", {}).link.conversation, 0);
    sim.machine("a2").leave();
    sim.run(50);
    assert.match(explained(sim, "a1", { vlan: 13 }).gateway?.why ?? "", /this system stands in for 2$/);
  });

  it("names the link that a flow really takes", () => {
    const sim = backToBack({});
    assert.match(explained(sim, "a1", {}).link.why, /depends on the flow/);
    const addresses = {
      "source-ip": sim.host("a").ip.join("."),
      "destination-ip": sim.host("b").ip.join("."),
    };
    for (let flow = 0; flow < 20; flow++) {
      const { link } = explained(sim, "a1", { ...addresses, "source-port": flow, "destination-port": 9 });
      assert.equal(link.member, `to${linkTaken(sim, "a", { flow })}`);
    }
  });

  it("refuses a request that it cannot answer", () => {
    const sim = backToBack({});
    const refusals: [ExplainRequest, RegExp][] = [
      [{ vlan: 99 }, /no LAG carries VLAN 99/],
      [{ lag: "other" }, /there is no LAG other/],
      [{ "source-ip": "192.0.2.1" }, /give both the source and the destination IP address/],
      [{ "source-ip": "192.0.2.1", "destination-ip": "2001:db8::1" }, /two IPv4 or two IPv6/],
      [{ "source-port": 1, "destination-port": 2 }, /ports need/],
    ];
    for (const [request, message] of refusals) assert.throws(() => explained(sim, "a1", request), message);
  });
});
