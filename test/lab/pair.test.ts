import assert from "node:assert/strict";
import { join } from "node:path";
import {
  assertAtMostOnce,
  assertExactlyOnce,
  assertNone,
  eventually,
  exchange,
  type Host,
  hostOn,
  mesh,
  type Partner,
  Portal,
  PORTAL_MAC,
  startTraffic,
  transfer,
  waitForAggregation,
  waitForDelivery,
} from "../../control/tools/lab/index.js";
import { useLab } from "../support/lab.js";
import { assertAllArrive, assertPaths, DRCP_PAIR } from "../support/portals.js";
import { tsharkFields } from "../support/tshark.js";

describe("two systems as one partner of Open vSwitch", function () {
  const lab = useLab(this);
  const vlans = [10, 20];
  let portal: Portal;
  let left: Partner;
  let right: Partner;
  let hosts: Host[];

  before(async () => {
    portal = new Portal(lab, { ...DRCP_PAIR, config: { "host-interfaces": { lan0: { vlan: 1 } } } });
    left = portal.addPartner("ovs", "left", { vlans });
    right = portal.addPartner("ovs", "right", { vlans });
    const singles = portal.systems.map((system, index) => portal.addHost(`h${index + 1}`, system, { vlans }));
    hosts = [left.host, right.host, ...singles];
    await portal.start();
  });

  it("aggregates links that end on different systems", async () => {
    assert.deepEqual(await left.aggregated(), left.links);
    assert.deepEqual((await left.status()).match(/(?<=partner sys_id: )\S+/g), [PORTAL_MAC, PORTAL_MAC]);
  });

  it("forwards in native XDP on every link", async () => {
    for (const prefix of ["eth", "peer"])
      await assertPaths(portal, prefix, { ingress: "xdp", egress: "xdp" });
  });

  for (const vlan of [null, ...vlans]) {
    for (const size of [46, 1500]) {
      it(`delivers ${size}-byte packets ${vlan ? `on VLAN ${vlan}` : "untagged"} exactly once`, async () => {
        await assertAllArrive(hosts, { vlan, size });
      });
    }
  }

  it("stops flooding unicast once it has learned the addresses", async () => {
    await eventually("unicast to reach only its host", async () =>
      assertNone(await exchange(mesh(hosts)), "stray"),
    );
  });

  it("drops frames of a VLAN that is not configured", async () => {
    const report = await exchange(mesh(hosts, { vlan: 30 }), 4, 100);
    assertNone(report, "delivered", "stray", "changed", "reflected");
  });

  it("keeps each flow in order under a steady load", async () => {
    const streams = mesh([left.host, right.host], { flows: 4 });
    const traffic = await startTraffic(streams, { rate: 2000, seconds: 30 });
    assertExactlyOnce(await exchange(mesh(hosts.slice(2)), 500));
    const report = await traffic.stop();
    assert.ok(report.delivered > 0);
    assertNone(report, "reordered", "duplicated", "changed", "reflected");
  });

  it("carries TCP between any two hosts", async () => {
    for (const [index, from] of hosts.entries()) {
      await Promise.all(hosts.slice(index + 1).map((to) => transfer(from, to)));
    }
  });

  it("carries TCP to a host interface on either system", async () => {
    const [first, second] = portal.systems.map((system) => hostOn(system, "lan0")) as [Host, Host];
    for (const lan of [first, second]) await Promise.all(hosts.map((host) => transfer(host, lan)));
    await transfer(first, second);
  });

  for (const number of [1, 2]) {
    it(`recovers from a cut and a restore of the link to system ${number}, duplicating nothing`, async () => {
      const link = left.links[number - 1];
      assert.ok(link);
      const traffic = await startTraffic(mesh(hosts), { rate: 100 });
      link.cut();
      await waitForAggregation(
        left,
        left.links.filter((other) => other !== link),
      );
      await assertAllArrive(hosts);
      const lags = await portal.system(number).show("lags");
      assert.match(lags.left?.members[link.near.name]?.reason ?? "", /down|carrier/);
      link.restore();
      await portal.settled();
      await waitForDelivery(mesh(hosts));
      assertAtMostOnce(await traffic.stop());
      await assertAllArrive(hosts);
    });
  }

  it("sends LACPDUs that tshark decodes with no warning", async () => {
    const file = join(lab.folder, "lacp.pcapng");
    for (const { near, far } of left.links) {
      const filter = `ether proto 0x8809 and ether src ${near.mac}`;
      await far.namespace.attempt(
        "dumpcap",
        "-i",
        far.name,
        "-f",
        filter,
        "-c",
        "1",
        "-a",
        "duration:20",
        "-w",
        file,
      );
      const packets = tsharkFields(file, "lacp", ["lacp.actor.sysid", "_ws.expert", "_ws.malformed"]);
      assert.deepEqual(packets, [{ "lacp.actor.sysid": [PORTAL_MAC] }]);
    }
  });
});
