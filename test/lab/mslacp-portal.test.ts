import assert from "node:assert/strict";
import type { MslacpView } from "../../control/protocols/mslacp/view.js";
import type { LagsView } from "../../control/system/views.js";
import {
  assertAtMostOnce,
  assertExactlyOnce,
  assertNone,
  eventually,
  exchange,
  type Host,
  mesh,
  type Partner,
  Portal,
  startTraffic,
  waitForAggregation,
  waitForDelivery,
  type Xlag,
} from "../../control/tools/lab/index.js";
import { linksAvoiding } from "../../control/tools/lab/partners/attach.js";
import { useLab } from "../support/lab.js";

/** Quick elections, and patience with a busy machine. */
const TIMERS = { hello: 0.25, misses: 20, wait: 0.5, "change-wait": 10, restart: 20 };

describe("an MSLACP portal of four daemons on a Linux bridge, with Open vSwitch", function () {
  const lab = useLab(this);
  let portal: Portal;
  let server: Partner;
  const hosts = new Map<Xlag, Host>();
  const everyHost = (but?: Xlag): Host[] => [
    server.host,
    ...[...hosts].flatMap(([system, host]) => (system === but ? [] : [host])),
  ];

  async function holderOf(role: string): Promise<Xlag> {
    const roles = await Promise.all(portal.systems.map(async (system) => (await system.show("portal")).role));
    assert.deepEqual(roles.toSorted(), ["backup", "master", "slave", "slave"]);
    return portal.systems[roles.indexOf(role)];
  }

  /** The members' LACP identities, and how often each has stopped forwarding. */
  function lacpHistory(systems: Xlag[]): Promise<unknown> {
    return Promise.all(
      systems.map(async (system) => {
        const [[name, member]] = Object.entries((await system.show<LagsView>("lags")).server.members);
        const changes = (await system.show("events")).filter(({ subject }) => subject === name);
        return [member["system-id"], member["oper-key"], member["port-num"], member.distributing, changes];
      }),
    );
  }

  before(async () => {
    const config = { portal: { mac: undefined, timers: TIMERS } };
    portal = new Portal(lab, { protocol: "mslacp", systems: 4, config });
    server = portal.addPartner("ovs", "server", { vlans: [10], rate: "slow" });
    for (const system of portal.systems) {
      hosts.set(system, portal.addHost(`${system.label}-host`, system, { vlans: [10] }));
    }
    await portal.start();
    await waitForDelivery(mesh(everyHost()));
  });

  it("delivers unicast and every kind of flood exactly once", async () => {
    const streams = mesh(everyHost(), { vlan: 10, size: 1496 }, ["broadcast", "multicast", "unknown"]);
    await waitForDelivery(streams);
    assertExactlyOnce(await exchange(streams));
  });

  it("shares its FDB, so that no unicast is flooded", async () => {
    for (const system of portal.systems) {
      await eventually(`the FDB of ${system.label}`, async () => {
        const fdb = (await system.show("fdb")).filter(({ vlan }) => vlan === 1);
        const portOf = ({ mac }: Host): string | undefined => fdb.find((entry) => entry.mac === mac)?.port;
        assert.equal(portOf(server.host), "server");
        for (const [at, host] of hosts) assert.match(portOf(host) ?? "", at === system ? /^eth/ : /^peer:/);
      });
    }
    assertNone(await exchange(mesh(everyHost(), {}, [])), "stray", "lost");
  });

  it("carries on over the sync network when a link is cut", async () => {
    const [cut, ...others] = server.links;
    const before = await lacpHistory(portal.systems.slice(1));
    const traffic = await startTraffic(mesh(everyHost()), { rate: 20 });
    cut.cut();
    await waitForAggregation(server, others);
    await waitForDelivery(mesh(everyHost()));
    cut.restore();
    await portal.settled();
    assertAtMostOnce(await traffic.stop());
    assert.deepEqual(await lacpHistory(portal.systems.slice(1)), before);
  });

  for (const role of ["master", "backup", "slave"]) {
    it(`survives the death and return of the ${role} with no duplicate and no renegotiation`, async () => {
      const victim = await holderOf(role);
      const survivors = portal.systems.filter((system) => system !== victim);
      const before = await lacpHistory(survivors);
      const traffic = await startTraffic(mesh(everyHost(victim)), { rate: 20 });
      victim.die();
      await waitForAggregation(server, linksAvoiding(server, victim));
      await waitForDelivery(mesh(everyHost(victim)));
      await eventually("the survivors' roles", async () => {
        const views = await Promise.all(survivors.map((system) => system.show("portal")));
        assert.deepEqual(views.map((view) => view.role).sort(), ["backup", "master", "slave"]);
      });
      await victim.revive();
      await portal.settled();
      await waitForDelivery(mesh(everyHost()));
      assertAtMostOnce(await traffic.stop());
      assert.deepEqual(await lacpHistory(survivors), before);
    });
  }
});

describe("an MSLACP portal of two daemons on a direct link, with Open vSwitch", function () {
  const lab = useLab(this);
  let portal: Portal;
  let server: Partner;
  let hosts: Host[];

  before(async () => {
    const config = { portal: { "sync-vlan": 4000, timers: TIMERS } };
    portal = new Portal(lab, { protocol: "mslacp", systems: 2, direct: true, config });
    server = portal.addPartner("ovs", "server", { rate: "slow" });
    hosts = [server.host, ...portal.systems.map((system) => portal.addHost(`${system.label}-host`, system))];
    await portal.start();
    await waitForDelivery(mesh(hosts));
  });

  it("delivers exactly once, across a restart of each daemon too", async () => {
    assertExactlyOnce(await exchange(mesh(hosts)));
    for (const system of portal.systems) {
      const { role } = await system.show("portal");
      const [report] = await Promise.all([exchange(mesh(hosts), 300), system.restart()]);
      assertExactlyOnce(report);
      assert.equal((await system.show("portal")).role, role);
    }
  });

  it("keeps a system with the wrong key out, and says why without showing a key", async () => {
    const [right, wrong] = portal.systems;
    const { key } = wrong.config.portal as { key: string };
    await wrong.stop();
    await wrong.configure({ portal: { key: "a-wrong-key" } }).start();
    await eventually("the key error", async () => {
      const view = await wrong.show<MslacpView>("portal");
      assert.match(view.error ?? "", /key error/);
      assert.ok(view.counters["key-error-replies"] > 0);
    });
    await waitForAggregation(server, linksAvoiding(server, wrong));
    await waitForDelivery(mesh(hosts.slice(0, 2)));
    for (const system of [right, wrong]) {
      const { stdout } = await system.cli("show", "portal");
      assert.match(stdout, /portal\.key/);
      assert.doesNotMatch(stdout + system.daemon.log(), new RegExp(`${key}|a-wrong-key`));
    }
    await wrong.reload({ portal: { key } });
    await portal.settled();
  });
});
