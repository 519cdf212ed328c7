/** The shared FDB and the comparison of settings, on real daemons with the default timers and Open vSwitch. */
import assert from "node:assert/strict";
import { encodeEthernet, EtherType } from "../../control/base/wire/ethernet.js";
import { request } from "../../control/daemon/control/client.js";
import { healthOf } from "../../control/daemon/metrics/health.js";
import { PacketSocket } from "../../control/kernel/linux/packet-socket.js";
import { REJECT } from "../../control/kernel/linux/socket-filter.js";
import {
  assertExactlyOnce,
  eventually,
  mesh,
  Portal,
  startTraffic,
  waitForDelivery,
} from "../../control/tools/lab/index.js";
import { history, member, waitForBlock } from "../support/daemon.js";
import { useLab } from "../support/lab.js";
import { assertAllArrive, nameOf } from "../support/portals.js";

const STATION = "02:aa:00:00:00:01";
const SHAPES = [
  { protocol: "drcp", topology: "chain" },
  { protocol: "mslacp", systems: 2 },
];

for (const shape of SHAPES) {
  describe(`${nameOf(shape)} as one switch`, function () {
    const lab = useLab(this);
    let portal, first, last, server, storage, h1, h2;

    before(async () => {
      portal = new Portal(lab, {
        ...shape,
        defaultTimers: true,
        config: { portal: { key: "lab-only-key" } },
      });
      [first, last] = [portal.systems[0], portal.systems.at(-1)];
      server = portal.addPartner("ovs", "server", { on: [first, last], vlans: [10, 20] });
      storage = portal.addPartner("xlag", "storage", { on: [first, last] });
      [h1, h2] = [first, last].map((system, index) =>
        portal.addHost(`h${index + 1}`, system, { vlans: [5, 10, 20] }),
      );
      await portal.start();
      await waitForDelivery(mesh([server.host, storage.host, h1, h2]));
    });

    /** One unicast frame from the station, which sits behind the host. */
    function speak(host, to) {
      const socket = new PacketSocket({ interface: host.name, netns: host.namespace.path, filter: [REJECT] });
      const payload = Buffer.alloc(0);
      socket.send(
        encodeEthernet({
          destination: to.mac,
          source: STATION,
          vlan: null,
          etherType: EtherType.ipv4,
          payload,
        }),
      );
      socket.close();
    }

    function waitForPorts(expected) {
      return eventually(`the station to be on ${expected}`, async () => {
        const tables = await Promise.all([first, last].map((system) => system.show("fdb")));
        assert.deepEqual(
          tables.map((table) => table.find(({ mac }) => mac === STATION)?.port),
          expected,
        );
      });
    }

    function waitForDifferences(settings) {
      return eventually(`differences in ${settings}`, async () => {
        for (const system of [first, last])
          assert.deepEqual(
            (await system.show("portal")).differences.map(({ setting }) => setting),
            settings,
          );
      });
    }

    it("follows a station that sends only unicast, and clears it everywhere", async () => {
      speak(server.host, h1);
      await waitForPorts(["server", "server"]);
      speak(storage.host, h1);
      await waitForPorts(["storage", "storage"]);
      const { removed } = await request(last.runDir, { command: "clear-fdb", port: "storage" });
      assert.ok(removed >= 1);
      await waitForPorts([undefined, undefined]);
    });

    it("forgets everywhere a host that is unplugged", async () => {
      speak(h1, h2);
      await waitForPorts([h1.cable.near.name, `peer:${first.config.system.mac}`]);
      h1.cable.cut();
      await waitForPorts([undefined, undefined]);
      h1.cable.restore();
      await waitForDelivery(mesh([h1, h2]));
    });

    it("loses no frame of a VLAN that one system lacks, and says what differs", async () => {
      const streams = mesh([server.host, h1, h2], { vlan: 10 });
      await waitForDelivery(streams);
      await first.reload({ lags: { server: { vlans: [20] } } });
      await assertAllArrive([server.host, h1, h2], { vlan: 10 });

      const text = `vlans of LAG server is 20 here and 10,20 on ${last.label}`;
      const [lags, view, counters, loops] = await Promise.all(
        ["lags", "portal", "counters", "loops"].map((what) => first.show(what)),
      );
      const { status, problems } = healthOf({ lags, portal: view, counters, loops });
      assert.equal(status, "degraded");
      for (const lines of [problems, await history(first), [(await first.cli("show", "portal")).stdout]])
        assert.ok(
          lines.some((line) => line.includes(text)),
          lines.join("\n"),
        );

      await first.restart();
      await assertAllArrive([server.host, h1, h2], { vlan: 10 });
      await first.reload({ lags: { server: { vlans: [10, 20] } } });
      await portal.settled();
    });

    it("loses no frame in a rolling reload", async () => {
      const streams = mesh([server.host, h1, h2], { vlan: 10 });
      await waitForDelivery(streams);
      const traffic = await startTraffic(streams);
      await last.reload({ lags: { server: { vlans: [10, 30] } } });
      await waitForDifferences(["vlans"]);
      await first.reload({ lags: { server: { vlans: [10, 30] } } });
      await waitForDifferences([]);
      assertExactlyOnce(await traffic.stop());
    });

    it("closes the member with the smaller MTU", async () => {
      first.ip("link set dev eth1 mtu 1400");
      await waitForBlock(first, "eth1", "inconsistent");
      await waitForDelivery(mesh([storage.host, h1, h2]));
      first.ip("link set dev eth1 mtu 1500");
      await portal.settled();
    });

    it("keeps untagged frames in one VLAN when the native VLANs differ", async () => {
      await last.reload({ lags: { server: { "native-vlan": 5 } } });
      await waitForDifferences(["native-vlan"]);
      await assertAllArrive([server.host, h1, h2]);
      assert.deepEqual(
        (await last.show("fdb")).filter(({ vlan }) => vlan === 5),
        [],
      );
      await last.reload({ lags: { server: { "native-vlan": undefined } } });
      await portal.settled();
    });

    it("names the id when one server's LAG has two", async () => {
      await last.reload({ lags: { server: { id: 9 } } });
      await eventually("a member to name the id", async () => {
        const members = await Promise.all([first, last].map((system) => member(system, "eth0")));
        assert.ok(
          members.some((each) => each["reason-code"] === "lag-id-differs"),
          JSON.stringify(members),
        );
      });
      await last.reload({ lags: { server: { id: 1 } } });
      await portal.settled();
    });

    if (shape.protocol === "mslacp") {
      it("takes up a new portal.mac", async () => {
        const mac = "02:00:00:00:00:bb";
        for (const system of portal.systems) await system.reload({ portal: { mac } });
        await eventually("the new System ID", async () => {
          for (const system of portal.systems) assert.equal((await member(system, "eth0"))["system-id"], mac);
        });
        await portal.settled();
        await assertAllArrive([server.host, h1, h2]);
      });
    }
  });
}
