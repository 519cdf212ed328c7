/** The changeover between the two envelopes under traffic: by the MTU, and by upgrades and downgrades. */
import assert from "node:assert/strict";
import { ETHERNET_HEADER, EtherType } from "../../control/base/wire/ethernet.js";
import { decodeUdpEnvelope } from "../../control/base/wire/udp-envelope.js";
import { PacketSocket } from "../../control/kernel/linux/packet-socket.js";
import { etherTypeFilter } from "../../control/kernel/linux/socket-filter.js";
import {
  assertAtMostOnce,
  assertNone,
  eventually,
  hostOn,
  mesh,
  Portal,
  type PortalShape,
  SLOWDOWN,
  startTraffic,
  transfer,
  waitForDelivery,
} from "../../control/tools/lab/index.js";
import { LONG_GRACE } from "../support/daemon.js";
import { useLab } from "../support/lab.js";
import { assertAllArrive, DRCP_PAIR } from "../support/portals.js";
import { commandOf, NEW } from "./support/release.js";

const [FIRST, SECOND] = [commandOf("0.1.0"), commandOf("0.2.0")];
const MSLACP_TIMERS = { hello: 0.25, misses: 20, wait: 0.5, "change-wait": 10, restart: LONG_GRACE };
const CASES: { shape: PortalShape; portal: object; releases: string[] }[] = [
  { shape: DRCP_PAIR, portal: { "sync-vlan": 99 }, releases: [FIRST, SECOND] },
  {
    shape: { protocol: "mslacp", systems: 2, direct: true },
    portal: { timers: MSLACP_TIMERS },
    releases: [SECOND, FIRST],
  },
];

for (const { shape, portal: settings, releases } of CASES) {
  describe(`the peer link's envelope under ${shape.protocol}`, function () {
    const lab = useLab(this);
    let portal: Portal;
    let hosts;

    const chosen = (type: string, systems = portal.systems) =>
      eventually(`the ${type} envelope`, async () => {
        for (const system of systems) assert.equal((await system.show("portal")).envelope.type, type);
      });

    /** Returns the report on full frames, unicast and flooded, that cross the peer link meanwhile. */
    async function underTraffic(change: () => Promise<void>) {
      const streams = mesh(hosts, { vlan: 10, size: 1500 });
      await waitForDelivery(streams);
      const traffic = await startTraffic(streams, { rate: 200 / SLOWDOWN });
      await change();
      return traffic.stop();
    }

    before(async () => {
      const config = { system: { grace: LONG_GRACE }, portal: settings, "host-interfaces": { lan0: {} } };
      portal = new Portal(lab, { ...shape, config });
      hosts = portal.systems.map((system, at) => portal.addHost(`h${at + 1}`, system, { vlans: [10] }));
      await portal.start();
    });

    it("stays Ethernet with 30 octets to spare, and changes both ways with no frame lost", async () => {
      await eventually("advice", async () =>
        assert.match((await portal.system(1).cli("show", "portal")).stdout, /raise the MTU .* to 1558/),
      );
      const report = await underTraffic(async () => {
        portal.peerLinks[0].setMtu(1600);
        await chosen("udp");
        // A larger port takes the room away, while frames that are on their way still fit.
        hosts[0].cable.setMtu(1560);
        await chosen("ethernet", [portal.system(1)]);
        hosts[0].cable.setMtu(1500);
        await chosen("udp");
      });
      assertNone(report, "lost", "duplicated", "changed");
      await assertAllArrive(hosts, { vlan: 10, size: 1500 });
    });

    it("carries a host interface's TCP in UDP envelopes, each with its own length", async () => {
      const { namespace, name } = portal.peerLinks[0].far;
      const filter = etherTypeFilter([EtherType.ipv4]);
      const socket = new PacketSocket({
        interface: name,
        netns: namespace.path,
        filter,
        receiveBuffer: 2 ** 23,
      });
      try {
        // XDP leaves frames for a host interface to tc, so the socket sees them.
        await transfer(hostOn(portal.system(1), "lan0"), hostOn(portal.system(2), "lan0"));
        const packets = socket
          .receive(2000)
          .map((frame) => frame.subarray(ETHERNET_HEADER + ("sync-vlan" in settings ? 4 : 0)));
        assert.ok(packets.filter(({ length }) => length === 1554).length > 20);
        for (const packet of packets) {
          assert.notEqual(decodeUdpEnvelope(packet), null);
          assert.deepEqual(
            [packet.readUInt16BE(2), packet.readUInt16BE(24) + 20],
            [packet.length, packet.length],
          );
        }
      } finally {
        socket.close();
      }
    });

    it("loses no frame when a system goes back to either release, and forward again", async () => {
      const [s1, s2] = portal.systems;
      const report = await underTraffic(async () => {
        for (const program of [...releases, NEW]) {
          s2.program = program;
          await s2.restart("SIGTERM");
          await portal.settled();
          await chosen(program === NEW ? "udp" : "ethernet", [s1]);
        }
      });
      assertNone(report, "lost", "duplicated", "changed");
    });

    it("recovers when a system is killed and an earlier release takes over", async () => {
      const [s1, s2] = portal.systems;
      const report = await underTraffic(async () => {
        s2.program = releases[0];
        await s2.restart("SIGKILL");
        await chosen("ethernet", [s1]);
      });
      assertAtMostOnce(report);
      await assertAllArrive(hosts, { vlan: 10, size: 1500 });
    });
  });
}
