import assert from "node:assert/strict";
import { PEER_LINK_OVERHEAD } from "../../control/base/wire/peer-link.js";
import type { DrcpView } from "../../control/protocols/drcp/view.js";
import {
  assertAtMostOnce,
  assertExactlyOnce,
  Cable,
  eventually,
  exchange,
  mesh,
  Portal,
  Segment,
  startTraffic,
  type Stream,
  transfer,
  waitForDelivery,
} from "../../control/tools/lab/index.js";
import { useLab } from "../support/lab.js";

const PEER_MTU = 1500 + PEER_LINK_OVERHEAD;
const VXLAN_OVERHEAD = 50;

/** Starts the pair with a partner and a host on each system, and checks frames of full size and TCP. */
async function assertCarries(portal: Portal): Promise<Stream[]> {
  const partner = portal.addPartner("ovs", "server", { vlans: [10] });
  const hosts = portal.systems.map((system, at) => portal.addHost(`h${at + 1}`, system, { vlans: [10] }));
  const all = [partner.host, ...hosts];
  const streams = [...mesh(all, { size: 1500 }), ...mesh(all, { vlan: 10, size: 1500 })];
  await portal.start();
  await waitForDelivery(streams);
  assertExactlyOnce(await exchange(streams));
  for (const host of hosts) await transfer(partner.host, host);
  return streams;
}

describe("a DRCP peer link", function () {
  const lab = useLab(this, "each");
  const newPair = (): Portal => new Portal(lab, { protocol: "drcp", topology: "pair" });

  it("may be a LAG, which survives the loss of either member", async () => {
    const portal = newPair();
    const second = new Cable([portal.system(1), "peer1"], [portal.system(2), "peer1"], { mtu: PEER_MTU });
    for (const system of portal.systems) {
      system.configure({ lags: { ipl: { members: ["peer0", "peer1"] } }, portal: { "peer-links": ["ipl"] } });
    }
    const streams = await assertCarries(portal);
    const traffic = await startTraffic(streams, { rate: 20, seconds: 100 });
    for (const cable of [...portal.peerLinks, second]) {
      cable.cut();
      await waitForDelivery(streams);
      cable.restore();
      await portal.settled();
    }
    assertAtMostOnce(await traffic.stop());
    for (const system of portal.systems) assert.doesNotMatch(system.daemon.log(), /lost neighbour/);
  });

  it("may be a VXLAN tunnel", async () => {
    const portal = newPair();
    portal.peerLinks[0]?.setMtu(PEER_MTU + VXLAN_OVERHEAD);
    portal.systems.forEach((system, at) => {
      const [local, remote] = [`203.0.113.${at + 1}`, `203.0.113.${2 - at}`];
      system.ip(
        `address add ${local}/24 dev peer0`,
        `link add tunnel0 mtu ${PEER_MTU} type vxlan id 7 local ${local} remote ${remote} dstport 4789`,
        "link set dev tunnel0 up",
      );
      system.configure({ portal: { "peer-links": ["tunnel0"] } });
    });
    await assertCarries(portal);
  });

  it("may cross a switch in a VLAN, and is named when its MTU is too small", async () => {
    const portal = newPair();
    const segment = new Segment(lab, "between");
    const cables = portal.systems.map((system) => segment.connect([system, "sync0"], { mtu: PEER_MTU + 4 }));
    for (const system of portal.systems)
      system.configure({ portal: { "peer-links": ["sync0"], "sync-vlan": 9 } });
    await assertCarries(portal);
    cables[0]?.setMtu(1500);
    await eventually("the warning", async () => {
      const { warnings } = await portal.system(1).show<DrcpView>("portal");
      assert.match(warnings.join(), /peer link sync0 has MTU 1500.*raise it to 1530/);
    });
  });
});
