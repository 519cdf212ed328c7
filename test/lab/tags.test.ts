/** Real daemons that switch S-VLANs, and that share a peer link with the network. */
import assert from "node:assert/strict";
import { encodeEthernet, EtherType } from "../../control/base/wire/ethernet.js";
import { BROADCAST_MAC } from "../../control/base/wire/mac.js";
import { PacketSocket } from "../../control/kernel/linux/packet-socket.js";
import {
  eventually,
  hostOn,
  Portal,
  transfer,
  waitFor,
  waitForAggregation,
} from "../../control/tools/lab/index.js";
import { useLab } from "../support/lab.js";
import { assertAllArrive, DRCP_PAIR } from "../support/portals.js";

const VRRP = "00:00:5e:00:01:01";
const MARK = "s-vlan test";

describe("S-VLANs on an MSLACP pair", function () {
  const lab = useLab(this);
  const vlans = [100, 200];
  let portal: Portal;
  let hosts;
  const sockets = [];

  /** With a customer's C-tag beneath. */
  const frameOf = (source, destination, sVid, text) => {
    const payload = Buffer.concat([Buffer.of(0, 7, 0x90, 0), Buffer.from(`${MARK} ${text}`)], 60);
    return encodeEthernet(
      { source, destination, vlan: sVid, etherType: EtherType.cTag, payload },
      0,
      "s-tag",
    );
  };

  before(async () => {
    const config = { system: { tag: "s-tag" }, "host-interfaces": { lan0: { vlan: 100 } } };
    portal = new Portal(lab, { protocol: "mslacp", systems: 2, direct: true, config });
    const [s1, s2] = portal.systems;
    hosts = [s1, s1, s2].map((system, at) =>
      portal.addHost(`h${at}`, system, { vlans, "native-vlan": 100 + at }),
    );
    s2.configure({ interfaces: { eth0: { path: "tc" } } });
    await portal.start();
    for (const { name, namespace } of hosts)
      sockets.push(new PacketSocket({ interface: name, netns: namespace.path }));
  });
  after(() => sockets.forEach((socket) => socket.close()));

  it("keep one address apart in two S-VLANs, and carry the C-tag unchanged", async () => {
    const owners = { 100: 1, 200: 2 };
    await eventually("the address to be learned in both", async () => {
      for (const vlan of vlans) sockets[owners[vlan]].send(frameOf(VRRP, BROADCAST_MAC, vlan, "hello"));
      const entries = (await portal.system(1).show("fdb")).filter(({ mac }) => mac === VRRP);
      assert.deepEqual(
        entries.map(({ vlan, port }) => `${vlan} ${port.slice(0, 4)}`),
        ["100 eth1", "200 peer"],
      );
    });
    const frames = vlans.map((vlan) => frameOf(hosts[0].mac, VRRP, vlan, "data"));
    for (const frame of frames) sockets[0].send(frame);
    const arrived = [[], []];
    await waitFor("both frames", () => {
      arrived.forEach((list, at) =>
        list.push(...sockets[at + 1].receive(256).filter((frame) => frame.includes(`${MARK} data`))),
      );
      return arrived.flat().length >= 2;
    });
    assert.deepEqual(
      arrived,
      frames.map((frame) => [frame]),
    );
  });

  it("put a host interface in its S-VLAN", () => transfer(hosts[0], hostOn(portal.system(2), "lan0")));
});

describe("a DRCP pair whose peer link is its network too", function () {
  const lab = useLab(this);
  const vlans = [10];

  it("delivers every frame once, and diverts over the same cable when a member fails", async () => {
    const config = { portal: { "sync-vlan": 99, "carry-network": false }, ports: { peer0: { vlans } } };
    const portal = new Portal(lab, { ...DRCP_PAIR, config });
    const singles = portal.systems.map((system, at) => portal.addHost(`h${at + 1}`, system, { vlans }));
    const server = portal.addPartner("xlag", "server", { vlans });
    const hosts = [server.host, ...singles];
    portal.peerLinks[0].setMtu(1600);
    await portal.start();
    await eventually("the UDP envelope", async () => {
      for (const system of portal.systems) assert.equal((await system.show("portal")).envelope.type, "udp");
    });
    for (const vlan of [null, 10]) await assertAllArrive(hosts, { vlan, size: 1500 }, 16);
    server.links[0].cut();
    await waitForAggregation(server, server.links.slice(1));
    for (const vlan of [null, 10]) await assertAllArrive(hosts, { vlan, size: 1500 }, 16);
  });
});
