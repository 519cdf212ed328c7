import assert from "node:assert/strict";
import { readFileSync } from "node:fs";
import { setTimeout as sleep } from "node:timers/promises";
import {
  assertAtMostOnce,
  assertExactlyOnce,
  attachHost,
  type CabledHost,
  eventually,
  exchange,
  type Host,
  type Lab,
  mesh,
  Portal,
  type PortalShape,
  type Settings,
  startTraffic,
  transfer,
  waitFor,
  waitForDelivery,
  type Xlag,
} from "../../../control/tools/lab/index.js";
import { commandOf, NEW } from "../../release/support/release.js";
import { attachment, counters, DETACHED, history, LONG_GRACE } from "../../support/daemon.js";
import { useLab } from "../../support/lab.js";
import { assertAllArrive, assertPaths, DRCP_PAIR, nameOf } from "../../support/portals.js";
import { cablesOf, QUEUES } from "../support/nics.js";

const MSLACP_PAIR: PortalShape = { protocol: "mslacp", systems: 2, direct: true };
const XDP = { ingress: "xdp", egress: "xdp" };
const TC = { ingress: "tc", egress: "tc" };
const FRAMES = 16;
/** What the UDP envelope needs of a peer link's MTU, and more. */
const ROOM = 100;
const vlans = [10];

/** A bond on both systems, by their eth0, and a host on the eth1 of each. The second host is on a veth. */
class Rack {
  readonly portal: Portal;
  readonly singles: [CabledHost, CabledHost];
  readonly hosts: Host[];

  constructor(lab: Lab, shape: PortalShape, config: Settings = {}, rate: "fast" | "slow" = "fast") {
    const portal = (this.portal = new Portal(lab, {
      ...shape,
      config,
      cable: { takeNics: cablesOf("igb") },
    }));
    const bond = portal.addPartner("bond", "server", { vlans, rate });
    this.singles = [portal.addHost("h1", portal.system(1), { vlans }), attachHost("h2", portal.system(2))];
    portal.system(2).configure({ ports: { eth1: { vlans } } });
    this.hosts = [bond.host, ...this.singles];
  }

  /** By the configuration on the systems, while XDP is attached, and by hand at the far ends. */
  async changeMtu(mtu: number): Promise<void> {
    for (const { namespace, name } of this.hosts) namespace.ip(`link set dev ${name} mtu ${mtu}`);
    const interfaces = { eth0: { mtu }, eth1: { mtu }, peer0: { mtu: mtu + ROOM } };
    for (const system of this.portal.systems) await system.reload({ interfaces });
    await this.portal.settled();
  }

  async assertPaths(path: typeof XDP): Promise<void> {
    const first = this.portal.system(1);
    for (const name of first.cabled().filter((name) => first.link(name).kind === null))
      await eventually("the paths", () => assertPaths(this.portal, name, path));
  }

  carrierLosses(...names: string[]): number[] {
    return this.portal.systems.flatMap((system) => names.map((name) => system.link(name).carrierLosses));
  }

  async assertEveryQueueIsUsed(): Promise<void> {
    for (const system of this.portal.systems) {
      await eventually("the UDP envelope", async () =>
        assert.equal((await system.show<{ envelope: { type: string } }>("portal")).envelope.type, "udp"),
      );
    }
    const [from, to] = this.singles;
    const streams = [{ from, to, flows: 64 }];
    await waitForDelivery([...streams, { from: to, to: from }]);
    const before = queueCounts(this.portal.system(2));
    assertExactlyOnce(await exchange(streams, 512));
    const counts = queueCounts(this.portal.system(2)).map((count, queue) => count - (before[queue] ?? 0));
    assert.equal(counts.length, QUEUES);
    // An even share is 128. Control frames add a few to one queue.
    assert.ok(Math.min(...counts) >= 24, `the peer link's queues took ${counts.join(", ")} frames`);
  }
}

function queueCounts(system: Xlag): number[] {
  const statistics = system.run("ethtool", "--statistics", "peer0");
  return [...statistics.matchAll(/rx_queue_\d+_packets: (\d+)/g)].map((match) => Number(match[1]));
}

for (const shape of [DRCP_PAIR, MSLACP_PAIR]) {
  describe(`${nameOf(shape)} on igb${shape === DRCP_PAIR ? "" : " (long)"}`, function () {
    const lab = useLab(this);
    let rack: Rack;
    let first: Xlag;

    before(async () => {
      const up = { up: true };
      rack = new Rack(lab, shape, { interfaces: { eth0: up, eth1: up, peer0: { ...up, mtu: 1500 + ROOM } } });
      first = rack.portal.system(1);
      // A daemon of an earlier test may have been killed with it off.
      first.run("ethtool", "--features", "eth0", "rxvlan", "on");
      for (const system of rack.portal.systems)
        system.ip(...["eth0", "eth1", "peer0"].map((name) => `link set dev ${name} down mtu 1500`));
      await rack.portal.start();
    });

    it("starts cold from links that are down, in native XDP", async () => {
      assert.match(first.run("ethtool", "--driver", "peer0"), /driver: igb/);
      await rack.assertPaths(XDP);
      await assertAllArrive(rack.hosts, { vlan: 10, size: 1500 }, FRAMES);
    });

    it("rests once it has attached", async () => {
      const ticks = (): number => {
        const fields = readFileSync(`/proc/${first.daemon.process.pid}/stat`, "utf8").split(" ");
        return Number(fields[13]) + Number(fields[14]);
      };
      await waitFor(
        "a second in which it takes under a fifth of the processor",
        async () => {
          const before = ticks();
          await sleep(1000);
          return ticks() - before < 20;
        },
        5,
      );
    });

    it("spreads 64 flows over every queue of the peer link", () => rack.assertEveryQueueIsUsed());

    it("carries TCP and the shortest frames (long)", async () => {
      await assertAllArrive(rack.hosts, { size: 46 }, FRAMES);
      await transfer(rack.singles[0], rack.singles[1], 200_000);
    });

    it("loses nothing while a reload adds ports, which resets their NICs (long)", async () => {
      const losses = rack.carrierLosses("eth0", "eth1", "peer0");
      const added = ["h3", "h4"].map((label) => rack.portal.addHost(label, first, { vlans }));
      await eventually("carrier", () =>
        assert.ok(["eth2", "eth3"].every((name) => first.link(name).carrier)),
      );
      await waitForDelivery(mesh(rack.hosts));
      const traffic = await startTraffic(mesh(rack.hosts), { rate: 20 });
      await first.reload();
      await waitForDelivery(mesh([...added, rack.singles[1]], {}, []));
      assertExactlyOnce(await traffic.stop());
      assert.deepEqual(rack.carrierLosses("eth0", "eth1", "peer0"), losses);
      assert.match((await history(first)).join("\n"), /eth2: its driver reset the link/);
      await rack.assertPaths(XDP);
      await first.reload({ ports: { eth2: undefined, eth3: undefined } });
      for (const name of ["eth2", "eth3"]) first.forget(name);
    });

    it("takes tc while legacy-rx is on, says why, and returns (long)", async () => {
      first.run("ethtool", "--set-priv-flags", "eth1", "legacy-rx", "on");
      await eventually("tc", () => assertPaths(rack.portal, "eth1", TC));
      assert.match((await first.cli("show", "counters")).stdout, /--set-priv-flags eth1 legacy-rx off/);
      await assertAllArrive(rack.hosts, {}, FRAMES);
      first.run("ethtool", "--set-priv-flags", "eth1", "legacy-rx", "off");
      await rack.assertPaths(XDP);
    });

    it("turns the removal of VLAN tags off again (long)", async () => {
      first.run("ethtool", "--features", "eth1", "rxvlan", "on");
      await eventually("the offload to go", () =>
        assert.match(first.run("ethtool", "--show-features", "eth1"), /rx-vlan-offload: off/),
      );
      await assertAllArrive(rack.hosts, { vlan: 10 }, FRAMES);
    });

    it("changes the MTU, which the driver refuses under XDP, and stays in XDP", async () => {
      const { status } = await first.attempt("ip", "link", "set", "dev", "eth0", "mtu", "2900");
      assert.notEqual(status, 0);
      await rack.changeMtu(2900);
      await rack.assertPaths(XDP);
      await assertAllArrive(rack.hosts, { vlan: 10, size: 2900 }, FRAMES);
    });

    it("carries jumbo frames in tc, names the limit, and returns to XDP (long)", async () => {
      await rack.changeMtu(9000);
      await rack.assertPaths(TC);
      assert.match((await counters(first)).links.eth0?.path?.reason ?? "", /only up to an MTU of 3046/);
      await assertAllArrive(rack.hosts, { vlan: 10, size: 9000 }, FRAMES);
      await rack.changeMtu(1500);
      await rack.assertPaths(XDP);
      await assertAllArrive(rack.hosts, { size: 1500 }, FRAMES);
    });

    it("stops, and leaves the bond to the other system", async () => {
      const survivors = rack.hosts.filter((host) => host !== rack.singles[0]);
      await waitForDelivery(mesh(survivors));
      const traffic = await startTraffic(mesh(survivors), { rate: 20 });
      await first.stop();
      await waitForDelivery(mesh(survivors));
      assertAtMostOnce(await traffic.stop());
      for (const name of ["eth0", "peer0"])
        assert.deepEqual(attachment(first, name), { ...DETACHED, promiscuous: true });
      assert.match(first.run("ethtool", "--show-features", "eth0"), /rx-vlan-offload: on/);
    });
  });

  describe(`an upgrade of ${nameOf(shape)} on igb (long)`, function () {
    const lab = useLab(this);
    let rack: Rack;

    before(async () => {
      const timers = shape === MSLACP_PAIR ? { restart: LONG_GRACE } : undefined;
      // An emulated daemon may take longer to start than a bond at the fast rate waits.
      rack = new Rack(lab, shape, { system: { grace: LONG_GRACE }, portal: { timers } }, "slow");
      for (const system of rack.portal.systems) system.program = commandOf("0.2.0");
      await rack.portal.start();
      await waitForDelivery(mesh(rack.hosts));
    });

    it("drops no link and loses no frame", async () => {
      const losses = rack.carrierLosses("eth0", "eth1", "peer0");
      const traffic = await startTraffic(mesh(rack.hosts), { rate: 20 });
      for (const system of rack.portal.systems) {
        const before = attachment(system, "peer0").xdp;
        system.program = NEW;
        await system.restart("SIGTERM");
        await rack.portal.settled();
        assert.equal((await counters(system)).system.start, "adopted");
        assert.notEqual(attachment(system, "peer0").xdp, before);
      }
      assertExactlyOnce(await traffic.stop());
      assert.deepEqual(rack.carrierLosses("eth0", "eth1", "peer0"), losses);
      await rack.assertPaths(XDP);
    });

    it("uses every queue of the peer link once its MTU has been raised", async () => {
      await rack.changeMtu(1500);
      await rack.assertEveryQueueIsUsed();
    });
  });
}
