import assert from "node:assert/strict";
import fc from "fast-check";
import { addressToOctets } from "../../../../control/base/wire/ip-address.js";
import { ROUTERS } from "../../../../control/portal/gateway/report.js";
import { Routers } from "../../../../control/portal/gateway/routers.js";
import { PATIENCE } from "../../../../control/portal/gateway/shared-addresses.js";

const [A, B, C] = ["02:00:00:00:00:01", "02:00:00:00:00:02", "02:00:00:00:00:03"];
const GATEWAY = "10.0.1.1";
const FLOATING = "10.0.1.50";
const own = (system, vlan = 1) => `10.0.${vlan}.1${system.at(-1)}`;

function host(system, vlan) {
  const addresses = [own(system, vlan), `10.0.${vlan}.1`];
  const forwards = { ipv4: true, ipv6: true };
  return { name: `lan${vlan}`, vlan, link: "up", addresses, declared: [], forwards, tentative: false };
}

/** Routers on a virtual clock. Documents arrive only when `deliver` says so. */
class Site {
  now = 100_000;
  nodes = new Map();
  news = false;
  /** Systems in the portal that publish nothing. */
  others = [];

  constructor(
    systems,
    private readonly settings = {},
  ) {
    for (const system of systems) this.boot(system);
    this.run(11_000);
  }

  boot(system, changes = {}) {
    const hosts = [host(system, 1), host(system, 2)];
    const calm = { drained: false, uplinksDown: false, cutOff: false, carryNetwork: true };
    const local = { system, hosts, stateful: false, restoreDelay: 0, ...calm, ...this.settings, ...changes };
    const core = new Routers({ memory: null, shared: new Map() }, this.now);
    this.nodes.set(system, { core, local, heard: new Map() });
  }

  kill(system) {
    this.nodes.delete(system);
    for (const { heard } of this.nodes.values()) heard.delete(system);
  }

  restart(system) {
    const node = this.nodes.get(system);
    const shared = new Map([...node.outcome.vlans].map(([vlan, each]) => [vlan, [...each.shared.keys()]]));
    node.core = new Routers({ memory: node.core.memory, shared }, this.now);
    node.heard.clear();
    for (const { heard } of this.nodes.values()) heard.delete(system);
  }

  set(system, changes) {
    Object.assign(this.nodes.get(system).local, changes);
  }

  setHost(system, vlan, changes) {
    Object.assign(this.nodes.get(system).local.hosts[vlan - 1], changes);
  }

  step(system) {
    const node = this.nodes.get(system);
    const publish = (_, report) => {
      if (report === node.report) return;
      node.report = report;
      node.published = ROUTERS.schema.parse(JSON.parse(JSON.stringify(report)));
      this.news = true;
    };
    node.core.peers.setPeers(
      [...this.nodes.keys(), ...this.others].filter((each) => each !== system),
      this.now,
    );
    node.outcome =
      node.core.update(node.local, { publish, documents: () => node.heard }, this.now) ?? node.outcome;
  }

  deliver(system) {
    const { published } = this.nodes.get(system);
    for (const [other, { heard }] of this.nodes)
      if (other !== system && published) heard.set(system, published);
  }

  run(milliseconds = 0, everySecond = () => undefined) {
    for (const end = this.now + milliseconds; ; this.now = Math.min(end, this.now + 1000)) {
      everySecond();
      for (let round = 0; round === 0 || this.news; round++) {
        assert.ok(round < 10, "the routers do not settle");
        this.news = [...this.nodes].some(([system, { published }]) =>
          [...this.nodes].some(([other, { heard }]) => other !== system && heard.get(system) !== published),
        );
        for (const system of this.nodes.keys()) this.step(system);
        for (const system of this.nodes.keys()) this.deliver(system);
      }
      if (this.now === end) return this;
    }
  }

  vlan(system, vlan = 1) {
    return this.nodes.get(system).outcome.vlans.get(vlan);
  }

  /** The systems at which the gateway's frames end up. */
  routing(vlans = [1, 2]) {
    const ends = [...this.nodes.keys()].flatMap((system) =>
      vlans.map((vlan) => this.vlan(system, vlan).duty.deputy ?? system),
    );
    return [...new Set(ends)].sort();
  }
}

describe("the routers of a portal", function () {
  this.timeout(120_000);
  it("all route while all are ready, and one answers each question", () => {
    const site = new Site([A, B, C]);
    assert.deepEqual(site.routing(), [A, B, C]);
    assert.deepEqual([...site.vlan(A).shared], [[GATEWAY, true]]);
  });

  it("know whose each other address is, while that router can take it in every VLAN", () => {
    const site = new Site([A, B]);
    const owners = () => Object.fromEntries(site.run().nodes.get(A).outcome.owners);
    const here = { [own(A, 1)]: null, [own(A, 2)]: null };
    assert.deepEqual(owners(), { ...here, [own(B, 1)]: B, [own(B, 2)]: B });
    site.setHost(B, 2, { link: "down" });
    assert.deepEqual(owners(), here);
  });

  const FAULTS = {
    "the interface is down": { link: "down" },
    "it lacks the gateway's address 10.0.1.1": { addresses: [] },
    "IPv4 forwarding is off (net.ipv4.ip_forward)": { forwards: { ipv4: false, ipv6: true } },
  };
  for (const [reason, fault] of Object.entries(FAULTS)) {
    it(`move every VLAN away from one of which, in one VLAN, ${reason}`, () => {
      const site = new Site([A, B]);
      site.setHost(A, 1, fault);
      site.run(2 * PATIENCE);
      assert.deepEqual([site.routing(), site.vlan(A).obstacle], [[B], reason]);
      assert.deepEqual([site.vlan(A, 1).duty.mute, site.vlan(A, 2).duty.mute], [true, false]);
      assert.deepEqual([...site.vlan(B).shared], [[GATEWAY, false]]);
      site.setHost(A, 1, host(A, 1));
      assert.deepEqual(site.run().routing(), [A, B]);
    });
  }

  it("give each VLAN to the one that can route it, when each has a fault", () => {
    const site = new Site([A, B]);
    site.setHost(A, 1, { link: "down" });
    site.setHost(B, 2, { link: "down" });
    assert.deepEqual([site.run().routing([1]), site.routing([2])], [[B], [A]]);
  });

  it("wait out the restore delay after a boot, a fault or an uplink's return, unless no other is left", () => {
    const site = new Site([A, B], { restoreDelay: 10_000 });
    const returns = [
      () => site.boot(A),
      () => (site.setHost(A, 2, { link: "down" }), site.run(30_000), site.setHost(A, 2, { link: "up" })),
      () => (site.set(A, { uplinksDown: true }), site.run(30_000), site.set(A, { uplinksDown: false })),
    ];
    for (const comeBack of returns) {
      comeBack();
      assert.deepEqual([site.run(9999).routing(), site.run(1).routing()], [[B], [A, B]]);
    }
    site.boot(A);
    site.run().kill(B);
    assert.deepEqual(site.run().routing(), [A]);
  });

  it("start no restore delay when a reload lengthens it", () => {
    const site = new Site([A, B]);
    site.set(A, { restoreDelay: 3_600_000 });
    assert.deepEqual(site.run().routing(), [A, B]);
  });

  it("hand nothing over while the peer links do not carry the network", () => {
    const site = new Site([A, B], { carryNetwork: false, stateful: true });
    assert.deepEqual([site.routing(), site.vlan(A).duty.anycastSource], [[A, B], false]);
  });

  it("stay audible while the peer links do not carry the network", () => {
    const site = new Site([A, B], { carryNetwork: false });
    site.setHost(A, 1, { forwards: { ipv4: false, ipv6: false } });
    assert.equal(site.run().vlan(A).duty.mute, false);
  });

  it("hand nothing to a system that joins and is no router", () => {
    const site = new Site([A], { restoreDelay: 60_000 });
    site.others = [C];
    assert.deepEqual(site.run().routing(), [A]);
  });

  it("take an earlier release to share their lasting faults, and to need the gateway's addresses", () => {
    const site = new Site([]);
    const listing =
      (...lasts) =>
      () => {
        for (const vlan of [1, 2])
          for (const last of lasts)
            site.nodes
              .get(A)
              .core.peers.hear(B, { vlan, address: addressToOctets(`10.0.${vlan}.${last}`) }, site.now);
      };
    site.boot(A);
    site.setHost(A, 2, { link: "down" });
    site.others = [B];
    assert.deepEqual(site.run(5000, listing(1, 12)).routing([1]), [A]);
    site.set(A, { drained: true });
    assert.deepEqual(site.run(0, listing(1, 12)).routing([1]), [B]);
    site.run(5000);
    assert.deepEqual(site.run(5000, listing(12)).routing([1]), [A]);
  });

  it("hand over to an earlier release, and keep their own source MAC beside it", () => {
    const site = new Site([A]);
    const list = () => {
      for (const address of [own(B), GATEWAY])
        site.nodes.get(A).core.peers.hear(B, { vlan: 1, address: addressToOctets(address) }, site.now);
    };
    site.others = [B];
    site.run(5000, list);
    assert.deepEqual([...site.vlan(A).shared], [[GATEWAY, true]]);
    assert.deepEqual([site.routing([1]), site.vlan(A).duty.anycastSource], [[A], false]);
    site.set(A, { stateful: true });
    assert.deepEqual(site.run(0, list).routing([1]), [B]);
    site.run(4000);
    assert.deepEqual([site.routing([1]), ...site.vlan(A).shared], [[A], [GATEWAY, false]]);
  });

  describe("share an address", () => {
    const holds = (site, system, ...more) =>
      site.setHost(system, 1, { addresses: [own(system), GATEWAY, ...more] });

    it("only in the VLAN in which another has it", () => {
      const site = new Site([A, B]);
      holds(site, A, own(B, 2));
      assert.deepEqual([...site.run().vlan(A).shared.keys()], [GATEWAY]);
    });

    it("until a holder gives it up, which moves no traffic", () => {
      const site = new Site([A, B]);
      for (const system of [A, B]) holds(site, system, FLOATING);
      assert.ok(site.run().vlan(A).shared.has(FLOATING));
      holds(site, B);
      site.step(B);
      assert.deepEqual(site.routing(), [A, B]);
      assert.ok(!site.run().vlan(A).shared.has(FLOATING));
      assert.deepEqual(site.run(PATIENCE).routing(), [A, B]);
    });

    it("through the death of its other holder and a restart, and for a minute after that one returns without it", () => {
      const site = new Site([A, B]);
      site.kill(B);
      site.restart(A);
      assert.deepEqual([...site.run(2 * PATIENCE).vlan(A).shared], [[GATEWAY, true]]);
      site.boot(B);
      site.setHost(B, 1, { addresses: [own(B)] });
      assert.deepEqual([site.run(PATIENCE - 1).routing(), site.vlan(A).shared.size], [[A], 1]);
      assert.deepEqual([site.run(1).routing(), site.vlan(A).shared.size], [[A, B], 0]);
    });

    it("for a minute after a holder gives up its only one of that family", () => {
      const site = new Site([A, B]);
      for (const system of [A, B]) holds(site, system, "fd00::50");
      holds(site.run(), B);
      assert.deepEqual([site.run().routing(), site.run(PATIENCE).routing()], [[A], [A, B]]);
    });

    it("that is configured, from the start and whatever the others have", () => {
      const site = new Site([A]);
      site.setHost(A, 1, { declared: [GATEWAY] });
      assert.ok(site.run().vlan(A).shared.has(GATEWAY));
      site.boot(B);
      site.run().setHost(B, 1, { addresses: [own(B)] });
      assert.deepEqual([site.run(2 * PATIENCE).routing(), site.vlan(A).shared.size], [[A], 1]);
    });
  });

  describe("when stateful", () => {
    /** B routes, although a tie would go to A. */
    function ledByB(settings = {}) {
      const site = new Site([A, B], { stateful: true, ...settings });
      assert.deepEqual(site.routing(), [A]);
      site.set(A, { drained: true });
      site.run().set(A, { drained: false });
      assert.deepEqual(site.run().routing(), [B]);
      return site;
    }

    it("do not move for one that returns, even before it has heard the other", () => {
      const site = ledByB();
      site.kill(A);
      site.run().boot(A);
      for (const system of [A, B]) site.step(system);
      assert.deepEqual([site.routing(), site.run(20_000).routing()], [[B], [B]]);
    });

    it("do not move for one that was cut off, or that booted alone", () => {
      const site = ledByB();
      const leader = site.nodes.get(B);
      for (const isolate of [() => (site.run(), site.set(A, { cutOff: true })), () => site.boot(A)]) {
        site.kill(B);
        isolate();
        site.run(5000).nodes.set(B, leader);
        site.set(A, { cutOff: false });
        assert.deepEqual(site.run(5000).routing(), [B]);
      }
    });

    it("do not move for a restart of either daemon", () => {
      const site = ledByB({ restoreDelay: 10_000 });
      for (const system of [A, B]) {
        site.restart(system);
        site.now += 1500;
        for (const each of [A, B]) site.step(each);
        assert.deepEqual([site.routing(), site.run(20_000).routing()], [[B], [B]]);
      }
    });

    it("do not take one whose listing overtakes its document for an earlier release", () => {
      const site = ledByB();
      site.kill(A);
      site.others = [A];
      site.run(20_000);
      site.nodes.get(B).core.peers.hear(A, { vlan: 1, address: addressToOctets(GATEWAY) }, site.now);
      assert.deepEqual(site.run().routing(), [B]);
    });

    it("still choose one where each lacks something", () => {
      const site = ledByB();
      for (const system of [A, B]) site.setHost(system, 1, { forwards: { ipv4: false, ipv6: false } });
      assert.equal(site.run().routing().length, 1);
    });

    it("do not move for an interface that a reload adds", () => {
      const site = ledByB();
      site.nodes.get(B).local.hosts.push({ ...host(B, 3), link: "absent" });
      assert.deepEqual(site.run().routing(), [B]);
    });

    it("agree on one of the fittest after any faults, in any order of delivery, and then stay with it", () => {
      const system = fc.constantFrom(A, B, C);
      const kinds = [
        "boot",
        "restart",
        "drained",
        "uplinksDown",
        "link",
        "step",
        "step",
        "deliver",
        "deliver",
      ];
      const events = fc.array(fc.tuple(fc.constantFrom(...kinds), system, fc.boolean()), {
        maxLength: 40,
        size: "max",
      });
      const property = fc.property(events, fc.constantFrom(0, 3000), (script, restoreDelay) => {
        const site = new Site([A, B, C], { stateful: true, restoreDelay });
        for (const [kind, target, on] of script) {
          site.now += 100;
          if (kind === "link") site.setHost(target, 1, { link: on ? "down" : "up" });
          else if (kind === "drained" || kind === "uplinksDown") site.set(target, { [kind]: on });
          else site[kind](target);
          if (kind === "boot") site.step(target);
        }
        const chosen = site.run(5000).routing([2]);
        const isWell = ({ local }) => !local.drained && !local.uplinksDown && local.hosts[0].link === "up";
        assert.equal(chosen.length, 1);
        if ([...site.nodes.values()].some(isWell)) {
          assert.ok(isWell(site.nodes.get(chosen[0])));
          assert.deepEqual(site.routing(), chosen);
        }
        assert.deepEqual(site.run(5000).routing([2]), chosen);
      });
      fc.assert(property, { seed: 1, numRuns: 60 });
    });
  });
});
