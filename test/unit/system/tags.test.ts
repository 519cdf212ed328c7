/** Systems that switch S-VLANs, and peer links that are network ports too. */
import assert from "node:assert/strict";
import { batchOf } from "../../../control/base/model/fdb.js";
import { EtherType } from "../../../control/base/wire/ethernet.js";
import { differencesOf } from "../../../control/portal/consistency/differences.js";
import { explain } from "../../../control/system/explain.js";
import { System } from "../../../control/system/system.js";
import { Simulation } from "../../../control/tools/sim/simulation.js";
import { assertOnlyError, errorsOf, warningsOf } from "../config/files.js";
import { PAIRS, Site } from "../portal/site.js";

const S_TAG = { tag: "s-tag" };

describe("system.tag", () => {
  for (const shape of PAIRS) {
    it(`is a difference under ${shape.protocol} until all systems agree`, () => {
      const site = Site.formed({
        ...shape,
        adjust: (number, config) => number === 1 && (config.system = S_TAG),
      });
      const [{ setting, local, remote }, ...others] = site.view(1).differences;
      assert.deepEqual([setting, local, remote, others], ["system.tag", "s-tag", "c-tag", []]);
      site.reload(2, (config) => (config.system = S_TAG));
      site.sim.run(100);
      assert.deepEqual([site.view(1).differences, site.view(2).differences], [[], []]);
    });
  }

  it("is c-tag on a system whose release lacks it", () => {
    const profile = (settings) => ({ name: "s", number: null, settings, lags: [] });
    for (const theirs of [null, profile({})]) {
      const found = (tag) =>
        differencesOf(
          profile({ "system.tag": tag }),
          [],
          [{ system: "x", profile: theirs, partnerings: [] }],
        );
      assert.deepEqual([found("c-tag"), found("s-tag").map(({ remote }) => remote)], [[], ["c-tag"]]);
    }
  });

  it("empties the FDB when it changes, and tags the loop probes", () => {
    const sim = new Simulation();
    const ports = { a: { vlans: [100], "native-vlan": "none" }, b: { vlans: [100] } };
    const machine = sim.addSystem("s", { ports });
    for (const name of ["a", "b"]) sim.addHost(name, `s:${name}`);
    sim.run(100);
    sim.send("a", "broadcast", { vlan: 100 });
    sim.run(10);
    assert.equal(machine.system.showFdb().length, 1);
    const effects = machine.system.reconfigure(
      { ...machine.config, system: { ...machine.config.system, ...S_TAG } },
      sim.now,
    );
    assert.deepEqual(machine.system.showFdb(), []);
    for (let time = 100; time < 10_000; time += 100) effects.push(...machine.system.step([], sim.now + time));
    const probes = effects.filter((each) => each.interface === "a" && each.frame[0] === 0x03);
    assert.deepEqual([...new Set(probes.map(({ frame }) => frame.readUInt16BE(12)))], [EtherType.sTag]);
  });

  it("empties an adopted FDB only if it has changed since the last daemon", () => {
    const sim = new Simulation();
    const machine = sim.addSystem("s", { ports: { a: {} } });
    sim.run(1);
    const { config, system } = machine;
    const kept = (tag) => {
      const restored = {
        snapshot: system.snapshot(),
        fdb: [batchOf({ mac: "02:00:00:00:00:07", vlan: 1, port: "a" })],
      };
      const options = { mac: "02:00:00:00:00:01", hostname: "s", random: () => 0.5, now: 0, restored };
      return new System({ ...options, config: { ...config, system: { ...config.system, tag } } }).showFdb()
        .length;
    };
    assert.deepEqual([kept("c-tag"), kept("s-tag")], [1, 0]);
  });

  it("makes the VLAN the S-VID of a conversation, and the inner tag its C-VID", () => {
    const algorithms = { "port-algorithm": "c-vid", "gateway-algorithm": "s-vid" };
    const site = Site.formed({
      ...PAIRS[0],
      adjust: (_, config) => Object.assign(Object.assign(config, { system: S_TAG }).lags.a, algorithms),
    });
    const { config, system } = site.machine(1);
    const { a } = explain(config, system.forwarding, { lag: "a", "s-vid": 20, "c-vid": 7 });
    assert.deepEqual([a.vlan, a.gateway.conversation, a.link.conversation], [20, 20, 7]);
  });

  it("refuses gateways by C-VID where the networks are joined elsewhere", () =>
    assertOnlyError(
      `system: { tag: s-tag }
portal: { protocol: drcp, peer-links: [p], number: 1, mac: 020000000001, carry-network: false }
lags: { a: { id: 1, members: [e0] } }`,
      /c-vid would show one address at several gateways.*use s-vid/,
    ));
});

describe("a peer link that is a network port too", () => {
  const file = (keys, rest) =>
    `portal: { protocol: drcp, peer-links: [p], number: 1, mac: 020000000001, ${keys} }\n${rest}`;
  const APART = "sync-vlan: 99, carry-network: false";

  it("needs a sync VLAN that the port does not carry", () => {
    assertOnlyError(
      file("carry-network: false", "ports: { p: {} }"),
      /set portal.sync-vlan to tell them apart/,
    );
    assertOnlyError(
      file(APART, "ports: { p: { vlans: all } }"),
      /ports.p.vlans: VLAN 99 is portal.sync-vlan/,
    );
    assertOnlyError(
      file(APART, "lags: { p: { members: [e0], network-port: true, native-vlan: 99 } }"),
      /native-vlan: VLAN 99/,
    );
    assertOnlyError(
      file(APART, "lags: { q: { members: [e0], network-port: true } }"),
      /is only for a peer link/,
    );
    assert.deepEqual(errorsOf(file(APART, "system: { tag: s-tag }\nports: { p: { vlans: all } }")), []);
  });

  it("draws a warning while the envelopes carry the network too", () => {
    const loops = (keys) => warningsOf(file(keys, "ports: { p: {} }")).filter((text) => /loop/.test(text));
    assert.deepEqual([loops("sync-vlan: 99").length, loops(APART).length], [1, 0]);
  });

  const sharing = (carryNetwork, asLag) => (number, config) => {
    const [link] = config.portal["peer-links"];
    Object.assign(config.portal, { "sync-vlan": 99, "carry-network": carryNetwork });
    if (!asLag) return (config.ports[link] = { vlans: [10, 20] });
    config.portal["peer-links"] = ["trunk"];
    config.lags.trunk = { members: [link], vlans: [10, 20], "network-port": true };
  };

  for (const asLag of [false, true]) {
    it(`joins the networks of a DRCP pair, as ${asLag ? "a LAG" : "an interface"}`, () => {
      const site = Site.formed({ ...PAIRS[0], adjust: sharing(false, asLag) });
      for (const vlan of [undefined, 10, 20]) site.assertCarries(vlan);
      assert.deepEqual([site.arrivals("h1", "h2", 10), site.arrivals("h1", "h2", 30)], [16, 0]);
      assert.deepEqual(site.machine(1).system.protection.view(site.sim.now).blocked, []);
    });
  }

  it("reaches a silent station when its gateway moves", () => {
    const site = Site.formed({ ...PAIRS[0], adjust: sharing(false, false) });
    site.assertCarries(10);
    for (const systems of [
      [2, 1],
      [1, 2],
    ]) {
      for (const number of site.numbers)
        site.reload(number, ({ lags }) => (lags.a["gateway-map"] = [{ conversations: "all", systems }]));
      site.sim.run(500);
      assert.deepEqual([site.arrivals("h1", "A", 10), site.arrivals("h2", "A", 10)], [16, 16]);
      site.assertCarries(10);
    }
  });

  for (const shape of PAIRS) {
    it(`goes on as a peer link under ${shape.protocol} when its VLANs are blocked as a loop`, () => {
      const site = Site.formed({ ...shape, adjust: sharing(true, false) });
      const blocked = site.numbers.flatMap((number) =>
        site
          .machine(number)
          .system.protection.view(site.sim.now)
          .blocked.filter(({ local }) => local),
      );
      assert.deepEqual(
        blocked.map(({ port }) => port),
        ["left"],
      );
      for (const vlan of [undefined, 10]) site.assertCarries(vlan);
    });
  }
});
