import assert from "node:assert/strict";
import { Fabric } from "../../control/tools/lab/fabric.js";
import {
  assertAtMostOnce,
  assertExactlyOnce,
  assertNone,
  Cable,
  eventually,
  exchange,
  linksAvoiding,
  PATIENT,
  startTraffic,
  transfer,
  waitFor,
  waitForAggregation,
  waitForDelivery,
} from "../../control/tools/lab/index.js";
import { useLab } from "../support/lab.js";

const GATEWAY_MAC = "02:00:5e:00:01:01";
/** Frames a second in each of some fifty streams. */
const RATE = 10;

const evpnOf = ({ system }) => system.show("evpn");
const portOf = async ({ system }, mac, vlan) =>
  (await system.show("fdb")).find((entry) => entry.mac === mac && entry.vlan === vlan)?.port;

describe("two portals and a plain endpoint in an EVPN fabric", function () {
  const lab = useLab(this);
  let fabric, racks, servers, everyone, desk;

  /** Where FRR on the plain endpoint has the address. */
  const seenFromPlain = async (mac, vni = 10010) =>
    (await fabric.plain.show("zebra", `evpn mac vni ${vni}`)).macs?.[mac];

  /** BGP has counted fewer moves of the address than make FRR call it a duplicate, and traffic adds none. */
  async function assertSettled(mac, traffic) {
    const moves = (await seenFromPlain(mac)).remoteSequence;
    await traffic();
    assert.ok(moves < 5, `it moved ${moves} times`);
    assert.equal((await seenFromPlain(mac)).remoteSequence, moves);
  }

  /** Makes the change under traffic, which may be lost meanwhile but never doubled, and must then be whole. */
  async function through(change, hosts = everyone) {
    const streams = fabric.streams(hosts);
    const traffic = await startTraffic(streams, { rate: RATE });
    await change();
    await waitForDelivery(streams);
    const report = await traffic.stop();
    assertAtMostOnce(report);
    return report;
  }

  const inBothRacks = (step) => Promise.all(racks.map(step));

  /** The spine, and the system itself, leave the rack's traffic to the other system. */
  async function standsBack(rack, place, reason) {
    await fabric.waitForPaths(rack, rack.leaves[1 - place].uplinks);
    await eventually("the reason", async () => {
      const view = await evpnOf(rack.leaves[place]);
      assert.match(view["sends-reason"], reason);
      assert.notEqual(view.sends, "itself");
    });
  }

  before(async () => {
    fabric = new Fabric(lab);
    racks = fabric.racks;
    servers = racks.map(({ server }) => server.host);
    everyone = [...servers, ...racks.map(({ single }) => single)];
    desk = racks[1].portal.addHost("desk", racks[1].portal.system(2), { "native-vlan": 20 });
    for (const system of racks[1].portal.systems)
      system.configure({ portal: { timers: { restart: PATIENT.grace } } });
    await fabric.start();
    await waitForDelivery(fabric.streams(everyone));
  });

  it("carries unicast and every kind of flood exactly once, in each VLAN", async () => {
    for (const flood of ["broadcast", "multicast", "unknown"]) {
      const streams = fabric.streams(everyone, flood).map((stream) => ({ ...stream, size: 1500 }));
      assertExactlyOnce(await exchange(streams, 16));
    }
    const [ten, twenty] = [fabric.plainHosts[10], fabric.plainHosts[20]];
    const leak = await exchange([{ from: ten, to: [twenty, desk] }], 4, 100);
    assert.equal(leak.delivered, 0);
    await transfer(fabric.roamer, ten);
    await transfer(twenty, desk);
  });

  it("advertises an address from every system, and knows it everywhere without a flood", async () => {
    const [here, there] = racks;
    const quiet = { ...here.single, mac: "02:1b:00:00:00:01" };
    // It speaks only to a neighbour, so no frame of its own reaches the first system or the fabric.
    assertExactlyOnce(await exchange([{ from: quiet, to: fabric.roamer, vlan: 10, arrivesOn: null }], 1));
    await eventually("the address to spread", async () => {
      for (const { frr } of here.leaves)
        assert.equal((await frr.show("zebra", "evpn mac vni 10010")).macs[quiet.mac]?.type, "local");
      for (const leaf of there.leaves) assert.equal(await portOf(leaf, quiet.mac, 10), "evpn");
      assert.equal((await seenFromPlain(quiet.mac))?.remoteVtep, here.address);
    });
    const toQuiet = { from: there.server.host, to: here.single, station: quiet.mac, vlan: 10 };
    const report = await exchange([toQuiet, { from: there.single, to: here.server.host, vlan: 10 }]);
    assertNone(report, "lost", "duplicated", "stray");

    await there.leaves[0].system.cli("clear", "fdb", "--port", "evpn");
    await waitFor(
      "the address to return",
      async () => (await portOf(there.leaves[0], quiet.mac, 10)) === "evpn",
    );
    await here.leaves[1].system.cli("clear", "fdb", "--port", here.single.cable.near.name);
    await eventually("the address to be withdrawn", async () => {
      for (const leaf of there.leaves) assert.equal(await portOf(leaf, quiet.mac, 10), undefined);
      assert.equal(await seenFromPlain(quiet.mac), undefined);
    });
  });

  it("follows a host between the racks, and nothing flaps", async () => {
    const { roamer } = fabric;
    const streams = servers.flatMap((server) => [
      { from: roamer, to: server, arrivesOn: 10 },
      { from: server, to: roamer, vlan: 10, arrivesOn: null },
    ]);
    streams.push({ from: fabric.plainHosts[10], to: roamer });
    await waitForDelivery(streams);
    for (const rack of [racks[1], racks[0]]) {
      fabric.moveRoamer(rack);
      // One frame to a neighbour is all that it says, so the other rack can hear of the move only by BGP.
      await exchange([{ from: roamer, to: rack.server.host, arrivesOn: 10 }], 1);
      await waitForDelivery(streams.filter(({ to }) => to === roamer));
      await eventually("the move", async () =>
        assert.equal((await seenFromPlain(roamer.mac))?.remoteVtep, rack.address),
      );
      assertExactlyOnce(await exchange(streams));
    }
    await assertSettled(roamer.mac, () => exchange(streams));
    for (const { system } of fabric.leaves)
      assert.equal((await system.show("counters")).fdb["damped-moves"], 0);
  });

  it("goes on through a link cut, the loss of an uplink, and then of the whole underlay", async () => {
    await through(() =>
      inBothRacks(async (rack) => {
        const [first, second] = rack.leaves;
        rack.server.links[1].cut();
        await waitForAggregation(rack.server, [rack.server.links[0]]);
        first.uplinks[0].cut();
        await fabric.waitForPaths(rack, [first.uplinks[1], ...second.uplinks]);
        assert.equal((await evpnOf(first)).sends, "itself");
      }),
    );
    // The server now reaches only the system that has no underlay.
    await through(() =>
      inBothRacks(async (rack) => {
        rack.leaves[0].uplinks[1].cut();
        await standsBack(rack, 0, /every uplink is down: up0, up1/);
        assert.equal((await evpnOf(rack.leaves[0])).sends, "through-others");
      }),
    );
    await through(() => {
      for (const rack of racks)
        for (const cable of [rack.server.links[1], ...rack.leaves[0].uplinks]) cable.restore();
      return fabric.settled();
    });
  });

  it("names a missing FRR and a small MTU, and sends through the others meanwhile", async () => {
    await through(async () => {
      await racks[0].leaves[0].frr.end("SIGTERM");
      await standsBack(racks[0], 0, /no remote tunnel endpoint is known/);
      // One that is killed leaves its endpoints behind, and the next begins by removing the routes.
      await racks[1].leaves[0].frr.end("SIGKILL");
      racks[1].portal.system(1).ip("route flush proto bgp");
      await standsBack(racks[1], 0, /no remote tunnel endpoint has a route/);
    });
    const [leaf] = racks[0].leaves;
    leaf.uplinks[0].setMtu(1500);
    await leaf.system.reload({ metrics: {} });
    const get = `fetch("http://127.0.0.1:9785/" + process.argv[1]).then((reply) => reply.text()).then(console.log)`;
    const ask = async (path) => (await leaf.system.attempt(process.execPath, "-e", get, path)).stdout;
    await eventually("health to name both", async () => {
      assert.match(
        await ask("healthz"),
        /evpn: FRR is not running here \(no zebra or bgpd\).*up0 has MTU 1500.*1550/s,
      );
    });
    assert.match(await ask("metrics"), /xlag_evpn_sending 0\n.*xlag_evpn_frr_up\{daemon="bgpd"\} 0/s);
    assert.match(
      (await leaf.system.cli("show", "evpn")).stdout,
      /Sends: +through the other systems: no remote/,
    );
    leaf.uplinks[0].setMtu(1550);
    await through(() => inBothRacks((rack) => rack.leaves[0].frr.start()).then(() => fabric.settled()));
  });

  it("forwards through a restart of the daemon, and keeps its devices", async () => {
    const devices = () => racks.map(({ portal }) => portal.system(1).ip("link show type vxlan"));
    const losses = () => racks.map(({ portal }) => portal.system(1).link("xlag-vtep").carrierLosses);
    const before = [devices(), losses()];
    const restart = () => inBothRacks((rack) => rack.portal.system(1).restart()).then(() => fabric.settled());
    // Without the servers, whose switch may drop a frame on a busy machine.
    const report = await through(
      restart,
      racks.map(({ single }) => single),
    );
    assertNone(report, "lost");
    assert.deepEqual([devices(), losses()], before);
  });

  it("withdraws the address of a drained system", async () => {
    await through(() =>
      inBothRacks(async (rack) => {
        await rack.portal.system(2).drain(true);
        await standsBack(rack, 1, /drained/);
      }),
    );
    // These two are on the drained systems, so all that they say crosses a peer link.
    await transfer(fabric.roamer, fabric.plainHosts[10]);
    await transfer(fabric.plainHosts[20], desk);
    await through(() =>
      inBothRacks((rack) => rack.portal.system(2).drain(false)).then(() => fabric.settled()),
    );
  });

  it("withdraws the address of the loser of a split brain", async () => {
    const split = () =>
      inBothRacks(async (rack) => {
        rack.portal.peerLinks[0].cut();
        await standsBack(rack, 1, /split/);
        await waitForAggregation(rack.server, [rack.server.links[0]]);
      });
    await through(split, servers);
    // The winner is of no use without its underlay.
    const loseUnderlay = () =>
      inBothRacks(async (rack) => {
        for (const uplink of rack.leaves[0].uplinks) uplink.cut();
        await waitForAggregation(rack.server, [rack.server.links[1]]);
      });
    await through(loseUnderlay);
    await through(() => {
      for (const rack of racks)
        for (const cable of [...rack.portal.peerLinks, ...rack.leaves[0].uplinks]) cable.restore();
      return fabric.settled();
    });
  });

  it("withdraws the address of a system whose daemon hangs", async () => {
    const signal = (name) => racks.forEach(({ portal }) => portal.system(1).daemon.signal(name));
    await through(() => {
      signal("SIGSTOP");
      return inBothRacks((rack) => fabric.waitForPaths(rack, rack.leaves[1].uplinks));
    });
    await through(() => (signal("SIGCONT"), fabric.settled()));
  });

  it("goes on through the death of a system, and its return", async () => {
    await through(() =>
      inBothRacks(async (rack) => {
        await fabric.kill(rack.leaves[0]);
        await waitForAggregation(rack.server, linksAvoiding(rack.server, rack.portal.system(1)));
      }),
    );
    await through(() => inBothRacks((rack) => fabric.revive(rack.leaves[0])).then(() => fabric.settled()));
  });

  it("has the same anycast gateway in both racks", async () => {
    for (const [place, { system }] of fabric.leaves.entries()) {
      const gateway = (vlan) => ({
        vlan,
        addresses: [`10.0.${vlan}.${place + 2}/24`],
        "anycast-addresses": [`10.0.${vlan}.1/24`],
        "anycast-mac": GATEWAY_MAC,
      });
      await system.reload({ "host-interfaces": { vlan10: gateway(10), vlan20: gateway(20) } });
    }
    const join = (host, vlan, number) => {
      const address = `10.0.${vlan}.${number}`;
      host.namespace.ip(`address add ${address}/24 dev ${host.name}`, `route add default via 10.0.${vlan}.1`);
      return { ...host, address };
    };
    const [roamer, plain, far] = [
      join(fabric.roamer, 10, 100),
      join(fabric.plainHosts[10], 10, 101),
      join(desk, 20, 100),
    ];
    await eventually("one rack to offer the gateway", async () =>
      assert.ok(await seenFromPlain(GATEWAY_MAC)),
    );
    for (const host of [roamer, plain]) {
      await eventually(`${host.namespace.label} to be routed once`, async () => {
        host.namespace.ip("neighbour flush all");
        const { stdout } = await host.namespace.attempt(
          "ping",
          "-c",
          "10",
          "-i",
          "0.02",
          "-W",
          "1",
          far.address,
        );
        assert.match(stdout, /10 received, 0% packet loss/);
        assert.match(host.namespace.ip("neighbour show 10.0.10.1"), new RegExp(GATEWAY_MAC));
      });
    }
    await assertSettled(GATEWAY_MAC, () => transfer(roamer, far));
    for (const leaf of fabric.leaves) assert.equal(await portOf(leaf, GATEWAY_MAC, 10), "vlan10");
  });

  it("polices floods from the fabric", async () => {
    const limit = (broadcast) =>
      Promise.all(
        racks[1].portal.systems.map((system) => system.reload({ evpn: { "storm-control": { broadcast } } })),
      );
    await limit(10);
    const traffic = await startTraffic([{ from: fabric.plainHosts[20], to: [desk] }], { rate: 500 });
    await waitFor(
      "a storm",
      async () => (await racks[1].portal.system(1).show("counters")).storms.evpn?.broadcast > 100,
    );
    const { sent, delivered } = await traffic.stop();
    assert.ok(delivered < sent, `${delivered} of ${sent} arrived`);
    await limit(undefined);
  });

  it("breaks a loop through the fabric at the cable that closes it", async () => {
    const [near, far] = racks.map(({ portal }) => portal.system(1));
    const cable = new Cable([near, "back"], [far, "back"]);
    const port = {
      "native-vlan": 20,
      "storm-control": { broadcast: 200, multicast: 200, "unknown-unicast": 200 },
    };
    for (const system of [near, far]) await system.reload({ ports: { back: port } });
    await eventually("the cable to be blocked", async () => {
      const views = await Promise.all([near, far].map((system) => system.show("loops")));
      assert.deepEqual(
        [...new Set(views.flatMap(({ blocked }) => blocked.map(({ port }) => port)))],
        ["back"],
      );
    });
    await eventually("the storm to pass", async () =>
      assertExactlyOnce(await exchange(fabric.streams(everyone), 16, 250)),
    );
    cable.cut();
  });

  it("puts back a device that is deleted, follows a reload, and removes all when it stops", async () => {
    const [first, second] = racks[0].portal.systems;
    const devices = (system) => system.interfaces().filter((name) => name.startsWith("xlag-"));
    await through(
      () => (first.ip("link delete dev xlag-vx10"), waitFor("the device", () => first.link("xlag-vx10").up)),
    );
    first.ip("link set dev xlag-vl20 nomaster");
    await waitFor("its addresses", () =>
      first.run("bridge", "fdb", "show", "dev", "xlag-vl20").includes(servers[0].mac),
    );
    await through(() => fabric.settled());
    await first.reload({ evpn: { vnis: { 20: undefined, "30-31": 10030 } } });
    assert.deepEqual(
      devices(first)
        .filter((name) => name.includes("vx"))
        .sort(),
      ["xlag-vx10", "xlag-vx30", "xlag-vx31"],
    );
    await standsBack(racks[0], 1, /no VNI for VLAN 30/);
    await first.reload({ evpn: undefined });
    assert.deepEqual(devices(first), []);
    await waitForDelivery(fabric.streams(everyone));
    await second.stop();
    assert.deepEqual(devices(second), []);
    await fabric.waitForPaths(racks[0], []);
  });
});
