import assert from "node:assert/strict";
import { setTimeout as sleep } from "node:timers/promises";
import { encodeEthernet, EtherType } from "../../control/base/wire/ethernet.js";
import { request } from "../../control/daemon/control/client.js";
import { getLink, setLink } from "../../control/kernel/linux/links.js";
import { Netlink } from "../../control/kernel/linux/netlink.js";
import { PacketSocket } from "../../control/kernel/linux/packet-socket.js";
import { REJECT } from "../../control/kernel/linux/socket-filter.js";
import { slowFrame } from "../../control/protocols/lacp/slow-protocols.js";
import {
  assertExactlyOnce,
  attachHost,
  attachPartner,
  type Cable,
  type CabledHost,
  eventually,
  exchange,
  mesh,
  waitFor,
  waitForDelivery,
  Xlag,
  type XlagPartner,
} from "../../control/tools/lab/index.js";
import {
  attachment,
  counters,
  DETACHED,
  history,
  LONG_GRACE,
  member,
  waitForBlock,
} from "../support/daemon.js";
import { useLab } from "../support/lab.js";

/** Longer than LACP's short timeout. */
const FLOOD_TIME = 3500;

describe("interfaces that change under a daemon", function () {
  const lab = useLab(this);
  let system: Xlag;
  let partner: XlagPartner;
  let changing: Cable;
  let host: CabledHost;

  before(async () => {
    system = new Xlag(lab, "s");
    partner = attachPartner(lab, "xlag", "partner", [system, system], {
      cable: { lateCarrier: true },
    }) as XlagPartner;
    changing = partner.links[0] as Cable;
    host = attachHost("h", system);
    changing.remove();
    system.configure({
      system: { grace: LONG_GRACE },
      lags: { server: { members: ["eth0", "eth1"] } },
      ports: { eth2: {} },
      "host-interfaces": { lan0: {} },
      fdb: { limit: 1000 },
      metrics: {},
    });
    await Promise.all([system.start(), partner.start()]);
  });

  async function assertWhole(size?: number): Promise<void> {
    await Promise.all([system.waitForMembers(), partner.system.waitForMembers()]);
    await waitForDelivery(mesh([partner.host, host], { size }));
  }

  it("takes in a member that appears late", async () => {
    await waitForBlock(system, "eth0", "absent");
    changing.create();
    await assertWhole();
  });

  it("follows a member that is recreated while the daemon is not looking", async () => {
    system.daemon.signal("SIGSTOP");
    changing.remove();
    changing.create();
    system.daemon.signal("SIGCONT");
    await waitFor("the new interface", () => attachment(system, "eth0").xdp);
    await assertWhole();
  });

  it("lets go of a member that is renamed, or that joins a bridge, and says why", async () => {
    system.ip("link set eth0 down", "link set eth0 name other0");
    await waitForBlock(system, "eth0", "absent");
    assert.deepEqual(attachment(system, "other0"), DETACHED);
    system.ip("link add br0 type bridge", "link set other0 master br0", "link set other0 name eth0");
    await waitForBlock(system, "eth0", "unusable");
    assert.match((await member(system, "eth0")).reason ?? "", /eth0 belongs to a bridge/);
    system.ip("link set eth0 nomaster", "link set eth0 up");
    await assertWhole();
  });

  it("follows a change of MTU", async () => {
    for (const cable of [...partner.links, partner.host.cable, host.cable]) cable.setMtu(3000);
    await assertWhole(3000);
  });

  it("makes a host interface again after it was deleted", async () => {
    system.ip("link delete lan0");
    await waitFor("lan0", () => system.interfaces().includes("lan0"));
  });

  it("reads all interfaces again after a netlink overrun", async () => {
    const netlink = new Netlink("route", system.path);
    const noisy = getLink("br0", netlink)?.ifindex ?? 0;
    system.daemon.signal("SIGSTOP");
    for (let count = 0; count < 3000; count++) setLink(noisy, { up: true, mtu: 1400 + (count % 2) }, netlink);
    netlink.close();
    system.ip("link set eth2 mtu 2000", "link set eth2 xdp off");
    system.daemon.signal("SIGCONT");
    await waitFor("the program to be put back", () => attachment(system, "eth2").xdp);
    assert.ok(((await counters(system)).daemon["netlink-overruns"] ?? 0) >= 1);
    await assertWhole();
  });

  it("keeps LACP up while another port is flooded with control frames and new addresses", async () => {
    const seen = await history(partner.system);
    const socket = new PacketSocket({ interface: host.name, netns: host.namespace.path, filter: [REJECT] });
    const control = slowFrame(host.mac, Buffer.alloc(110, 1));
    const lldp = encodeEthernet({
      destination: "01:80:c2:00:00:0e",
      source: host.mac,
      vlan: null,
      etherType: EtherType.lldp,
      payload: Buffer.alloc(50, 0xff),
    });
    let sources = 0;
    const stranger = (): Buffer => {
      const frame = encodeEthernet({
        destination: host.mac,
        source: "0a:00:00:00:00:00",
        vlan: null,
        etherType: EtherType.ipv4,
        payload: Buffer.alloc(0),
      });
      frame.writeUInt32BE(++sources, 8);
      return frame;
    };
    for (const end = performance.now() + FLOOD_TIME; performance.now() < end; await sleep(2))
      socket.sendBatch(Array.from({ length: 40 }, () => [control, lldp, stranger()]).flat());
    socket.close();

    assert.deepEqual(await history(partner.system), seen);
    const { links, fdb } = await counters(system);
    assert.ok((links.eth2?.control["in-discards"] ?? 0) > 0);
    assert.deepEqual([fdb.entries, fdb.refused > 0], [1000, true]);
    assert.equal((await system.show("fdb")).length, 1000);
    assertExactlyOnce(await exchange(mesh([partner.host, host])));
    const { removed } = await request(system.runDir, { command: "clear-fdb", port: "eth2" });
    assert.ok(removed > 990);
  });

  it("serves metrics and health on loopback, and moves them on a reload", async () => {
    const get = async (port: number, path: string): Promise<string> => {
      const script = `fetch("http://127.0.0.1:${port}${path}").then((r) => r.text()).then(console.log)`;
      return (await system.attempt(process.execPath, "-e", script)).stdout;
    };
    assert.match(await get(9785, "/metrics"), /^xlag_\w+\{.*eth0.*\} 1$/m);
    await assert.rejects(system.reload({ metrics: { address: "192.0.2.1" } }), /no such address/);
    assert.match(await get(9785, "/healthz"), /"status":"ok"/);
    await system.reload({ metrics: { address: undefined, port: 9786 } });
    assert.match(await get(9786, "/healthz"), /"status":"ok"/);
    assert.doesNotMatch(system.run("ss", "-Hltn"), /9785/);
  });

  it("starts the keepalive once its address appears", async () => {
    const keepalive = { address: "198.51.100.1", peers: ["198.51.100.2"] };
    await system.reload({
      portal: { protocol: "drcp", number: 1, mac: "02:00:00:00:00:aa", "peer-links": ["peer0"], keepalive },
    });
    const said = (text: RegExp): Promise<void> =>
      eventually(`${text}`, async () => assert.match((await history(system)).join("\n"), text));
    await said(/no interface has the address 198.51.100.1 yet/);
    system.ip("address add 198.51.100.1/32 dev lo");
    await said(/the keepalive now works/);
  });
});
