import assert from "node:assert/strict";
import { readFileSync } from "node:fs";
import {
  assertAtMostOnce,
  assertExactlyOnce,
  type Host,
  hostOn,
  linksAvoiding,
  mesh,
  openTcp,
  type Partner,
  Portal,
  PORTAL_MAC,
  run,
  startTraffic,
  transfer,
  waitFor,
  waitForAggregation,
  waitForDelivery,
  type Xlag,
} from "../../../control/tools/lab/index.js";
import type { TcpConnection } from "../../../control/tools/lab/traffic/tcp.js";
import { member } from "../../support/daemon.js";
import { useLab } from "../../support/lab.js";
import { assertAllArrive, DRCP_PAIR, DRCP_RING, MSLACP_GROUP, nameOf } from "../../support/portals.js";

const FRAMES = 16;

function vlanDevice({ host }: Partner, vlan: number): Host {
  host.namespace.ip(`link add link ${host.name} name vlan${vlan} type vlan id ${vlan}`);
  return hostOn(host.namespace, `vlan${vlan}`, 19);
}

for (const shape of [DRCP_PAIR, DRCP_RING, MSLACP_GROUP]) {
  describe(`Linux bonding on ${nameOf(shape)}${shape === DRCP_PAIR ? "" : " (long)"}`, function () {
    const lab = useLab(this);
    let portal: Portal;
    let bonds: Record<"fast" | "slow" | "passive" | "toPassive", Partner>;
    let team: Partner;
    let single: Host;
    let tcp: TcpConnection;
    const pair = (): Host[] => [bonds.fast.host, bonds.slow.host];

    before(async () => {
      portal = new Portal(lab, shape);
      const vlans = [10];
      bonds = {
        fast: portal.addPartner("bond", "fast", { vlans }),
        slow: portal.addPartner("bond", "slow", { vlans, rate: "slow", lag: { lacp: { rate: "slow" } } }),
        passive: portal.addPartner("bond", "passive", { mode: "passive", lag: { lacp: { fallback: true } } }),
        toPassive: portal.addPartner("bond", "active", { lag: { lacp: { mode: "passive" } } }),
      };
      team = portal.addPartner("team", "team");
      single = portal.addHost("single", portal.system(2), { vlans });
      // A bond that has had no answer sends only every 30 s, and a passive end would have to wait for that.
      await Promise.all(portal.systems.map((system) => system.start()));
      for (const partner of portal.partners) await partner.start();
      await portal.settled();
      await waitForDelivery(mesh(pair()));
      tcp = await openTcp(bonds.fast.host, bonds.slow.host);
    });

    /** Through a fault and its mending, nothing is duplicated and the one TCP connection lives on. */
    async function assertSurvives(fault: () => Promise<void>, mend: () => unknown): Promise<void> {
      const traffic = await startTraffic(mesh(pair()));
      await Promise.all([tcp.echo(200_000), fault()]);
      await assertAllArrive(pair(), {}, FRAMES);
      await tcp.echo(50_000);
      await Promise.all([tcp.echo(200_000), mend()]);
      await portal.settled();
      await assertAllArrive(pair(), {}, FRAMES);
      assertAtMostOnce(await traffic.stop());
    }

    async function waitUntilAvoided(system: Xlag): Promise<void> {
      for (const bond of [bonds.fast, bonds.slow])
        await waitForAggregation(bond, linksAvoiding(bond, system));
    }

    it("puts all links in one aggregator, at either rate and with either end passive", async () => {
      for (const bond of Object.values(bonds)) {
        const status = await bond.status();
        assert.match(status, new RegExp(`Number of ports: ${portal.systems.length}\n`));
        assert.match(status, new RegExp(`Partner Mac Address: ${PORTAL_MAC}\n`));
        assert.deepEqual(await bond.aggregated(), bond.links);
      }
    });

    it("delivers every frame exactly once", async () => {
      await assertAllArrive(
        [...Object.values(bonds).map((bond) => bond.host), single],
        { size: 1500 },
        FRAMES,
      );
    });

    it("carries 802.1Q devices on the bond", async () => {
      await assertAllArrive([...pair(), single], { vlan: 10, size: 1500 }, FRAMES);
      const [near, far] = [vlanDevice(bonds.fast, 10), vlanDevice(bonds.slow, 10)];
      await assertAllArrive([near, far], { size: 1500 }, FRAMES);
      await transfer(near, far, 200_000);
    });

    it("aggregates with teamd too", async () => {
      assert.deepEqual(await team.aggregated(), team.links);
      await assertAllArrive([team.host, bonds.fast.host, single], {}, FRAMES);
    });

    it("survives a link cut", async () => {
      const [link, ...others] = bonds.fast.links;
      assert.ok(link);
      const cut = (): Promise<void> => (link.reversed().cut(), waitForAggregation(bonds.fast, others));
      await assertSurvives(cut, () => link.reversed().restore());
    });

    it("survives split brain, in which the smaller side withdraws (long)", async () => {
      const loser = portal.system(portal.systems.length);
      const links = portal.peerLinksOf(loser);
      const split = (): Promise<void> => (links.forEach((link) => link.cut()), waitUntilAvoided(loser));
      await assertSurvives(split, () => links.forEach((link) => link.restore()));
    });

    it("survives the death of a system (long)", async () => {
      const victim = portal.system(1);
      await assertSurvives(
        () => (victim.die(), waitUntilAvoided(victim)),
        () => victim.revive(),
      );
    });

    it("loses nothing while a killed daemon restarts", async () => {
      // At the slow rate, since an emulated daemon takes longer to start than the fast rate allows.
      const streams = mesh([bonds.slow.host, single]);
      await waitForDelivery(streams);
      const traffic = await startTraffic(streams);
      await portal.system(2).restart("SIGKILL");
      assert.equal((await portal.system(2).show("counters")).system.start, "adopted");
      await portal.settled();
      const report = await traffic.stop();
      assert.ok(report.delivered > 0);
      assertExactlyOnce(report);
    });

    it("loses nothing when the wall clock jumps a day ahead and two days back (long)", async () => {
      assert.match(readFileSync("/proc/mounts", "utf8"), /^root \/ 9p /m, "only a guest's clock may be set");
      const name = bonds.fast.links[0]?.near.name ?? "";
      const sent = async (): Promise<number> =>
        (await member(portal.system(1), name)).counters["lacp-out-pkts"];
      const traffic = await startTraffic(mesh(pair()));
      for (const jump of ["+1 day", "-2 days", "+1 day"]) {
        run(["date", "--set", jump]);
        const before = await sent();
        await waitFor("more LACPDUs than a timeout spans", async () => (await sent()) > before + 3);
      }
      const report = await traffic.stop();
      assert.ok(report.delivered > 0);
      assertExactlyOnce(report);
    });

    it("falls back to exactly one port while the bond is taken apart (long)", async () => {
      const { host, links } = bonds.passive;
      host.namespace.ip(
        ...links.flatMap(({ far }) => [`link set ${far.name} nomaster`, `link set ${far.name} up`]),
      );
      const { far } = await waitFor("one fallback port", async () => {
        const views = await Promise.all(portal.systems.map((system) => system.show<FallbackView>("lags")));
        const open = links.filter(
          (link, index) => views[index]?.passive.members[link.near.name]?.distributing,
        );
        return open.length === 1 && views.some((view) => view.passive.fallback) ? open[0] : null;
      });
      await assertAllArrive([{ ...host, ...far }, single], {}, FRAMES);
      await bonds.passive.start();
      await portal.settled();
      await assertAllArrive([host, single], {}, FRAMES);
    });
  });
}

interface FallbackView {
  passive: { fallback: boolean; members: Record<string, { distributing: boolean }> };
}
