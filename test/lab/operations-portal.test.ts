import assert from "node:assert/strict";
import { request } from "../../control/daemon/control/client.js";
import {
  Cable,
  type CabledHost,
  eventually,
  mesh,
  Namespace,
  type Partner,
  Portal,
  type Settings,
  waitForDelivery,
  type Xlag,
} from "../../control/tools/lab/index.js";
import { member, PAIRS, waitForBlock } from "../support/daemon.js";
import { useLab } from "../support/lab.js";

for (const options of PAIRS) {
  describe(`operations with ${options.protocol}`, function () {
    const lab = useLab(this);
    let portal: Portal;
    let s1: Xlag, s2: Xlag;
    let server: Partner;
    let link: Cable;
    let h1: CabledHost, h2: CabledHost;

    before(async () => {
      portal = new Portal(lab, options);
      [s1, s2] = [portal.system(1), portal.system(2)];
      server = portal.addPartner("xlag", "server");
      link = server.links[0] as Cable;
      [h1, h2] = [portal.addHost("h1", s1), portal.addHost("h2", s2)];
      await portal.start();
    });

    async function reloadBoth(lags: Settings): Promise<void> {
      for (const system of portal.systems) await system.reload({ lags });
    }

    it("counts minimum links across the portal, and waits before it restores a link", async () => {
      await reloadBoth({ server: { "min-links": 2, "wait-to-restore": 600 } });
      await portal.settled();
      link.cut();
      await waitForBlock(s2, "eth0", "min-links");
      link.restore();
      await waitForBlock(s1, "eth0", "wait-to-restore");
      await reloadBoth({ server: { "min-links": undefined, "wait-to-restore": undefined } });
      await portal.settled();
    });

    it("withdraws a system's links while its tracked uplink is down", async () => {
      await s1.reload({ lags: { server: { track: [h1.cable.near.name] } } });
      h1.cable.cut();
      await waitForBlock(s1, "eth0", "uplinks-down");
      await waitForDelivery(mesh([server.host, h2]));
      h1.cable.restore();
      await portal.settled();
    });

    it("forwards to a static address, which outlasts `clear fdb`", async () => {
      await s2.reload({ fdb: { static: [{ mac: h2.mac, port: h2.cable.near.name }] } });
      await s1.reload({ fdb: { static: [{ mac: "02:00:00:00:77:01", port: "server" }] } });
      await waitForDelivery(mesh([server.host, h1, h2]));
      const macs = async (system: Xlag): Promise<string[]> =>
        (await system.show("fdb")).map(({ mac }) => mac);
      await eventually("learning", async () => assert.ok((await macs(s1)).includes(h1.mac)));

      for (const system of portal.systems) await request(system.runDir, { command: "clear-fdb" });
      assert.ok(!(await macs(s1)).includes(h1.mac));
      assert.ok((await macs(s1)).includes("02:00:00:00:77:01"));
      assert.ok((await macs(s2)).includes(h2.mac));
      await assert.rejects(
        request(s1.runDir, { command: "clear-fdb", port: "eth9" }),
        /there is no port eth9/,
      );
      await waitForDelivery(mesh([server.host, h1, h2]));
    });

    it("opens exactly one port of all systems for a server that speaks no LACP, and moves it", async () => {
      const booting = new Namespace(lab, "booting");
      const cables = portal.systems.map((system) => new Cable([system, "boot0"], booting));
      await reloadBoth({
        boot: { id: 9, members: ["boot0"], lacp: { fallback: true, "fallback-timeout": 0 } },
      });
      const open = async (): Promise<Cable[]> => {
        const views = await Promise.all(portal.systems.map((system) => member(system, "boot0")));
        return cables.filter((_, index) => views[index]?.distributing);
      };
      await eventually("one port", async () => assert.equal((await open()).length, 1));
      const [first] = await open();
      const other = cables.find((cable) => cable !== first);
      await waitForBlock(other?.near.namespace as Xlag, "boot0", "fallback-elsewhere");
      first?.cut();
      await eventually("the other port", async () => assert.ok((await open())[0] === other));
    });
  });
}
