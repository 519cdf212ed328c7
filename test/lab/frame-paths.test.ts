import assert from "node:assert/strict";
import {
  type CableOptions,
  type Host,
  hostOn,
  Portal,
  type PortalShape,
  transfer,
} from "../../control/tools/lab/index.js";
import { useLab } from "../support/lab.js";
import { assertAllArrive, assertPaths, DRCP_PAIR, MSLACP_GROUP, nameOf } from "../support/portals.js";

for (const shape of [DRCP_PAIR, MSLACP_GROUP] satisfies PortalShape[]) {
  describe(`unusual links on ${nameOf(shape)}`, function () {
    const lab = useLab(this, "each");
    const vlans = [10];

    /** Open vSwitch cannot itself work on veths with offloads, so its cables never have them. */
    async function build(cable: CableOptions): Promise<{ portal: Portal; hosts: Host[] }> {
      const portal = new Portal(lab, { ...shape, cable, config: { "host-interfaces": { lan0: {} } } });
      const singles = [1, 2].map((number) => portal.addHost(`h${number}`, portal.system(number), { vlans }));
      const partner = portal.addPartner(cable.plain ? "xlag" : "ovs", "server", { vlans });
      await portal.start();
      return { portal, hosts: [partner.host, ...singles] };
    }

    async function assertTcpWorks(portal: Portal, hosts: Host[]): Promise<void> {
      const ring = [...hosts, hostOn(portal.system(1), "lan0")];
      await Promise.all(ring.map((from, index) => transfer(from, ring[(index + 1) % ring.length] ?? from)));
    }

    it("carries 9000-byte packets, flooded ones too", async () => {
      const { portal, hosts } = await build({ mtu: 9000 });
      for (const vlan of [null, 10]) {
        for (const size of [46, 3500, 4096, 9000]) await assertAllArrive(hosts, { vlan, size }, 16);
      }
      await assertTcpWorks(portal, hosts);
    });

    it("falls back to tc on veths as the kernel makes them, and says why", async () => {
      const { portal, hosts } = await build({ plain: true });
      const { links } = await portal.system(1).show("counters");
      assert.equal(links.eth0?.path?.egress, "tc");
      assert.match(links.eth0.path.reason ?? "", /\w/);
      for (const vlan of [null, 10]) await assertAllArrive(hosts, { vlan, size: 1500 });
      await assertTcpWorks(portal, hosts);
    });

    it("forwards wholly in tc when told to", async () => {
      const portal = new Portal(lab, { ...shape, config: { "host-interfaces": { lan0: {} } } });
      const singles = [1, 2].map((number) => portal.addHost(`h${number}`, portal.system(number), { vlans }));
      const hosts = [portal.addPartner("ovs", "server", { vlans }).host, ...singles];
      for (const system of portal.systems) {
        const names = system.cabled().filter((name) => name !== "alive0");
        system.configure({ interfaces: Object.fromEntries(names.map((name) => [name, { path: "tc" }])) });
      }
      await portal.start();
      await assertPaths(portal, "eth", { ingress: "tc", egress: "tc" });
      for (const vlan of [null, 10]) await assertAllArrive(hosts, { vlan, size: 1500 });
      await assertTcpWorks(portal, hosts);
    });
  });
}
