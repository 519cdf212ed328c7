import assert from "node:assert/strict";
import {
  assertExactlyOnce,
  attachHost,
  Cable,
  eventually,
  exchange,
  hostOn,
  Namespace,
  Portal,
  Segment,
  startTraffic,
  waitFor,
  Xlag,
} from "../../control/tools/lab/index.js";
import { history, PAIRS } from "../support/daemon.js";
import { useLab } from "../support/lab.js";
import { assertAllArrive } from "../support/portals.js";
import { closeLoop, kernelStp, loopsOf, openVswitchRstp, waitForBlocks } from "./support/loops.js";

const QUICK_RETURN = { "loop-protection": { recovery: 3, "bpdu-recovery": 3, "longest-recovery": 3 } };

async function metricsOf(system: Xlag, path: string): Promise<string> {
  const script = `fetch("http://127.0.0.1:9785${path}").then((reply) => reply.text()).then(console.log)`;
  return (await system.attempt(process.execPath, "-e", script)).stdout;
}

/** Each protocol meets one of the two spanning trees. */
const TREES = { drcp: ["the kernel's STP", kernelStp], mslacp: ["Open vSwitch's RSTP", openVswitchRstp] };

for (const pair of PAIRS) {
  describe(`loops around a pair under ${pair.protocol}`, function () {
    const lab = useLab(this);
    const [treeName, startTree] = TREES[pair.protocol];
    let portal, s1, s2, hosts, server, stray, toServer, tree, treeCables, treeHost;

    before(async () => {
      // A long wait to return, since a restart on a busy machine must not outlast it.
      const config = { ...pair.config, metrics: {}, "loop-protection": { recovery: 30 } };
      portal = new Portal(lab, { ...pair, config });
      [s1, s2] = portal.systems;
      hosts = portal.systems.map((system, index) =>
        portal.addHost(`h${index + 1}`, system, { vlans: [30, 3000] }),
      );

      const unmanaged = new Segment(lab, "unmanaged");
      stray = portal.systems.map((system) => unmanaged.connect([system, "stray"]));
      s1.configure({ ports: { stray: { vlans: "31-4094" } } });
      s2.configure({ ports: { stray: { vlans: "3000-4094", "native-vlan": null } } });
      stray[1].cut();

      server = portal.addPartner("xlag", "server");
      toServer = new Cable([s1, "extra"], [server.links[0].far.namespace, "extra"]);
      for (const { namespace } of [toServer.near, toServer.far])
        namespace.configure({ ports: { extra: {} } });
      toServer.far.namespace.configure({ "loop-protection": false });
      toServer.cut();

      const machine = new Namespace(lab, "tree");
      treeCables = portal.systems.map((system) => new Cable([system, "tree"], machine));
      for (const system of portal.systems)
        system.configure({ ports: { tree: { vlans: [30], "native-vlan": null } } });
      treeCables[1].cut();
      treeHost = attachHost("behind-tree", machine);
      await portal.start();
      tree = await startTree(lab, machine, [...treeCables, treeHost.cable.reversed()]);
    });

    it("blocks one port for a storm in a far VLAN, keeps it through restarts, and opens it afterwards", async () => {
      const cut = closeLoop(stray[1]);
      const broadcasts = await startTraffic([{ from: hosts[0], to: [hosts[1]], vlan: 3000 }], { rate: 20 });
      await waitForBlocks(portal.systems, ["s2 stray"]);
      await broadcasts.stop();
      await assertAllArrive(hosts, { vlan: 3000 });

      const macs = await Promise.all(
        portal.systems.map(async (each) => (await each.show("counters")).system.mac),
      );
      const reason = `it loops with stray of ${macs[0]} in VLAN 3000`;
      assert.ok((await history(s2)).includes(`stray: blocked: ${reason}`));
      assert.ok((await s1.cli("show", "loops")).stdout.includes(`stray: ${reason}`));
      assert.ok((await metricsOf(s1, "/healthz")).includes(`stray of ${macs[1]} is blocked: ${reason}`));
      const labels = `system="${macs[1]}",port="stray",reason="loop",other_system="${macs[0]}",other_port="stray"`;
      assert.ok((await metricsOf(s2, "/metrics")).includes(`xlag_port_blocked{${labels}} 1`));

      const traffic = await startTraffic([{ from: hosts[0], to: [hosts[1]], vlan: 3000 }], { rate: 50 });
      for (const system of [s2, s1]) await system.restart();
      const probes = async () => (await loopsOf(s2)).counters["probes-returned"];
      const before = await probes();
      await waitFor("probes to come round again", async () => (await probes()) > before + 1);
      assertExactlyOnce(await traffic.stop());
      await waitForBlocks(portal.systems, ["s2 stray"]);

      cut();
      for (const system of portal.systems) await system.reload(QUICK_RETURN);
      await waitForBlocks(portal.systems, []);
    });

    it("blocks the single port of a loop with an LACP LAG, through a partner that only forwards", async () => {
      const cut = closeLoop(toServer);
      await waitForBlocks(portal.systems, ["s1 extra"]);
      assert.equal((await loopsOf(s1)).blocked[0]["other-end"].port, "server");
      await assertAllArrive([...hosts, server.host]);
      cut();
      await waitForBlocks(portal.systems, []);
    });

    it(`leaves a loop to ${treeName}, with no native VLAN`, async () => {
      const cut = closeLoop(treeCables[1]);
      await eventually("the tree to close one port", async () => {
        assert.deepEqual(treeCables.map(({ far }) => tree.stateOf(far.name)).sort(), [
          "blocking",
          "forwarding",
        ]);
        for (const system of portal.systems) assert.deepEqual((await loopsOf(system)).blocked, []);
      });
      await assertAllArrive([...hosts, treeHost], { vlan: 30 });
      assert.deepEqual((await loopsOf(s2)).blocked, []);
      cut();
    });
  });
}

describe("the guards of a stand-alone system", function () {
  const lab = useLab(this);
  let system, hosts, members, guarded;

  before(async () => {
    system = new Xlag(lab, "s1");
    hosts = ["h1", "h2", "h3"].map((label) => attachHost(label, system));
    const unmanaged = new Segment(lab, "unmanaged");
    members = ["m0", "m1"].map((name) => unmanaged.connect([system, name]));
    members[1].cut();
    guarded = new Cable([system, "desk"], new Namespace(lab, "desk"));
    system.configure({
      ...QUICK_RETURN,
      lags: { static: { members: ["m0", "m1"], lacp: "off" } },
      ports: {
        eth0: { "storm-control": { broadcast: 20 } },
        eth1: {},
        eth2: {},
        desk: { "bpdu-guard": true },
      },
    });
    await system.start();
  });

  it("block a static LAG whose far end is no LAG", async () => {
    const cut = closeLoop(members[1]);
    await waitForBlocks([system], ["s1 static"]);
    assert.equal((await loopsOf(system)).blocked[0].reason, "what it sends in VLAN 1 comes back on it");
    cut();
    await waitForBlocks([system], []);
  });

  it("block a port on which a bridge speaks, until it is silent", async () => {
    const machine = guarded.far.namespace;
    await kernelStp(lab, machine, [guarded]);
    await waitForBlocks([system], ["s1 desk"]);
    assert.ok((await system.show("counters")).drops["bpdu-guard"] > 0);
    machine.ip("link delete dev tree");
    await waitForBlocks([system], []);
    await assertAllArrive([hosts[1], hostOn(machine, guarded.far.name)]);
  });

  it("drop a storm, report it, and lose no unicast meanwhile", async () => {
    const [noisy, one, other] = hosts;
    const began = performance.now();
    const storm = await startTraffic([{ from: noisy, to: [one] }], { rate: 2000, seconds: 60 });
    await waitFor("the storm", async () => (await loopsOf(system)).storms.includes("eth0"));
    const unicast = [
      { from: other, to: one },
      { from: one, to: other },
      { from: noisy, to: other },
    ];
    assertExactlyOnce(await exchange(unicast, 200));
    const { sent, delivered } = await storm.stop();
    assert.ok(
      delivered > 0 && delivered <= 4 + (20 * (performance.now() - began)) / 1000,
      `${delivered} of ${sent}`,
    );
    assert.ok((await system.show("counters")).storms.eth0.broadcast > 0);
    assert.match((await system.cli("show", "counters")).stdout, /^STORM DROPS.*\neth0 +[1-9]/m);
  });
});
