import assert from "node:assert/strict";
import { execFileSync } from "node:child_process";
import { readFileSync } from "node:fs";
import { internetChecksum } from "../../control/base/wire/checksum.js";
import { readMac } from "../../control/base/wire/mac.js";
import { Place } from "../../control/kernel/dataplane/layout.js";
import { BpfMap } from "../../control/kernel/linux/bpf-map.js";
import { getLink } from "../../control/kernel/linux/links.js";
import { eventually } from "../../control/tools/lab/wait.js";
import { udp, words } from "./support/frames.js";
import { ip, sysctl, until } from "./support/rig.js";
import { frameWith, fromKnownSender, HOPS, overPeerLink, RouterRig, v4, v6 } from "./support/router.js";

const MARK = 0x10;
const [TCP, UDP] = [6, 17];
const [FIN, SYN, RST, ACK] = [1, 2, 4, 16];
const KERNEL = "the kernel";
/** What the ruleset does depends on the server's port. */
const Port = {
  plain: 1000,
  snat: 1001,
  dnat: 1002,
  both: 1003,
  unmarked: 1004,
  otherMark: 1005,
  refused: 1006,
};

const FAMILIES = {
  IPv4: {
    client: v4(192, 0, 2, 9),
    server: v4(203, 0, 113, 9),
    own: v4(198, 51, 100, 1),
    hidden: v4(198, 51, 100, 3),
  },
  IPv6: { client: v6(1, 9), server: v6(9, 9), own: v6(2, 1), hidden: v6(2, 3) },
};

const RULESET = `
  table inet firewall {
    chain prerouting {
      type nat hook prerouting priority dstnat;
      meta l4proto { tcp, udp } th dport { ${Port.dnat}, ${Port.both} } dnat ip to 198.51.100.3:8080
      meta l4proto { tcp, udp } th dport { ${Port.dnat}, ${Port.both} } dnat ip6 to [2001:db8:2::3]:8080
    }
    chain forward {
      type filter hook forward priority filter; policy drop;
      ct state established accept
      ct state new iifname "inside" jump admit
    }
    chain admit {
      th dport ${Port.refused} drop
      th dport ${Port.unmarked} accept
      th dport ${Port.otherMark} ct mark set ${MARK + 1} accept
      ct mark set ${MARK} accept
    }
    chain postrouting {
      type nat hook postrouting priority srcnat;
      meta l4proto { tcp, udp } ct original proto-dst { ${Port.snat}, ${Port.both} } jump hide
    }
    chain hide {
      meta l4proto { tcp, udp } snat ip to 198.51.100.1:50000-59999
      meta l4proto { tcp, udp } snat ip6 to [2001:db8:2::1]:50000-59999
    }
  }
`;

const run = (program, words, input?) =>
  execFileSync(program, words, { input, encoding: "utf8", stdio: "pipe" });
let nextPort = 20_000;

/** A packet with right checksums, whose last octets are its own. */
function packet(
  protocol,
  [source, destination],
  [from, to],
  { flags = ACK, sequence = 25, acknowledged = 25, ...link } = {},
) {
  const data = Buffer.from(`this is the packet ${nextPort++}`);
  const segment =
    protocol === UDP
      ? udp(from, to, data)
      : Buffer.concat([words(from, to, 0, sequence, 0, acknowledged, 0x5000 | flags, 60_000, 0, 0), data]);
  const sum = internetChecksum(source, destination, words(protocol, segment.length), segment);
  segment.writeUInt16BE(sum || 0xffff, protocol === UDP ? 6 : 16);
  return frameWith({ source, destination, protocol }, segment, link.vlan ?? null, link.mac);
}

describe("routing.connmark", function () {
  this.timeout(600_000);
  let rig;
  const routedCount = () => rig.plane.offload().routed;
  const entries = (port) => run("conntrack", ["-L", "-f", "ipv4", "-p", "tcp", "--sport", String(port)]);

  /** Opens a connection through the kernel, and returns what makes its further packets. */
  async function connect(protocol, { client, server, own, hidden }, port, answer = true) {
    const ports = [nextPort++, port];
    const request = (options?) => packet(protocol, [client, server], ports, options);
    const [line] = await rig.routed("e0", request({ flags: SYN, sequence: 0, acknowledged: 0 }));
    const sent = Buffer.from(line.split(" ")[1], "hex");
    const header = sent.subarray(-(24 + (protocol === UDP ? 8 : 20)));
    const seenAs = [
      [Port.dnat, Port.both].includes(port) ? hidden : server,
      [Port.snat, Port.both].includes(port) ? own : client,
    ];
    const back = [header.readUInt16BE(2), header.readUInt16BE(0)];
    const reply = (options?) =>
      packet(protocol, seenAs, back, { vlan: 20, mac: getLink("outside").mac, ...options });
    if (answer) {
      await rig.routed("e0", reply({ flags: SYN | ACK, sequence: 0, acknowledged: 25 }));
      if (protocol === TCP) await rig.routed("e0", request());
    }
    return { request, reply, port: ports[0], nextHop: readMac(sent, 0) };
  }

  before(async () => {
    rig = await RouterRig.start({ backup: 30 });
    ip("route add default via 198.51.100.2", "route add ::/0 via 2001:db8:2::2");
    run("nft", ["-f", "-"], RULESET);
  });
  beforeEach(() => rig.offload({ offload: true, connmark: MARK }));
  after(() => {
    run("nft", ["flush", "ruleset"]);
    rig?.close();
  });

  it("sends what the kernel sends, both ways and with each kind of NAT", async () => {
    const samples = [];
    await rig.offload({ offload: false });
    for (const family of Object.values(FAMILIES)) {
      for (const protocol of [TCP, UDP]) {
        for (const port of [Port.plain, Port.snat, Port.dnat, Port.both]) {
          const { request, reply } = await connect(protocol, family, port);
          const frames = [
            ["e0", fromKnownSender(request())],
            ["k0", overPeerLink(request())],
            ["e0", reply()],
          ];
          for (const [name, frame] of frames) samples.push({ name, frame, port, protocol });
        }
      }
    }
    // XDP would pass up the packet by which the kernel takes a UDP connection for a stream.
    const assured = () =>
      ["ipv4", "ipv6"]
        .map((family) => run("conntrack", ["-L", "-f", family]))
        .join("")
        .match(/ASSURED/g).length;
    await eventually(
      "all connections to be assured",
      async () => {
        for (const sample of samples) sample.byKernel = await rig.routed(sample.name, sample.frame);
        assert.equal(assured(), samples.length / 3);
      },
      120,
    );
    await rig.offload({ offload: true, connmark: MARK });
    const before = routedCount();
    for (const { name, frame, port, protocol, byKernel } of samples)
      assert.deepEqual(await rig.routed(name, frame), byKernel, `protocol ${protocol} to port ${port}`);
    assert.equal(routedCount() - before, samples.length);
  });

  it("leaves a UDP checksum of zero as it is", async () => {
    const frame = (await connect(UDP, FAMILIES.IPv4, Port.snat)).request();
    frame.writeUInt16BE(0, 40);
    await until(
      "the datagram to be offloaded",
      () => rig.nextHopOf(frame) !== KERNEL || void rig.sockets.get("e0").send(frame),
    );
    assert.equal(rig.runXdp("e0", frame).data.readUInt16BE(40), 0);
  });

  it("leaves to the kernel whatever is not the middle of a marked connection", async () => {
    const { client, server } = FAMILIES.IPv4;
    const marked = await connect(TCP, FAMILIES.IPv4, Port.plain);
    assert.equal(rig.nextHopOf(marked.request()), HOPS[0].mac);
    const fragment = marked.request();
    fragment.writeUInt16BE(0x2000, 20);
    fragment.writeUInt16BE(0, 24);
    fragment.writeUInt16BE(internetChecksum(fragment.subarray(14, 34)), 24);
    const frames = {
      "a SYN": marked.request({ flags: SYN | ACK }),
      "a FIN": marked.request({ flags: FIN | ACK }),
      "a reset": marked.request({ flags: RST | ACK }),
      "a segment without ACK": marked.request({ flags: 0 }),
      "a fragment": fragment,
      "no connection": packet(TCP, [client, server], [1, Port.refused]),
      "no mark": (await connect(TCP, FAMILIES.IPv4, Port.unmarked)).request(),
      "another mark": (await connect(TCP, FAMILIES.IPv4, Port.otherMark)).request(),
      "unanswered TCP": (await connect(TCP, FAMILIES.IPv4, Port.plain, false)).request(),
      "unanswered UDP": (await connect(UDP, FAMILIES.IPv6, Port.plain, false)).request(),
      "another protocol": frameWith({ source: client, destination: server, protocol: 1 }),
    };
    for (const [what, frame] of Object.entries(frames)) assert.equal(rig.nextHopOf(frame), KERNEL, what);
  });

  it("stops at once when a connection is deleted or closing", async () => {
    const endings = [
      ({ port }) => run("conntrack", ["-D", "-p", "tcp", "--sport", String(port)]),
      ({ request }) => rig.routed("e0", request({ flags: FIN | ACK, sequence: 49 })),
    ];
    for (const end of endings) {
      const connection = await connect(TCP, FAMILIES.IPv4, Port.snat);
      const frames = [connection.request(), connection.reply()];
      assert.ok(frames.every((frame) => rig.nextHopOf(frame) !== KERNEL));
      await end(connection);
      assert.deepEqual(
        frames.map((frame) => rig.nextHopOf(frame)),
        [KERNEL, KERNEL],
      );
    }
  });

  it("keeps the entry alive, for as long as the kernel is set to", async () => {
    const { request, port } = await connect(TCP, FAMILIES.IPv4, Port.plain);
    const secondsLeft = () => Number(entries(port).split(/\s+/)[2]);
    sysctl("netfilter/nf_conntrack_tcp_timeout_established", 5000);
    await until(
      "the new timeout",
      () => rig.nextHopOf(request()) !== KERNEL && Math.abs(secondsLeft() - 4950) <= 50,
    );
    await eventually("the entry to age", () => assert.ok(secondsLeft() < 4999));
    await eventually("a packet to renew it", () =>
      assert.ok(rig.nextHopOf(request()) !== KERNEL && secondsLeft() >= 4999),
    );
  });

  it("leaves TCP to the kernel, and says so, while the kernel checks windows strictly", async () => {
    const setting = "netfilter/nf_conntrack_tcp_be_liberal";
    assert.equal(readFileSync(`/proc/sys/net/${setting}`, "utf8"), "1\n");
    const frame = (await connect(TCP, FAMILIES.IPv4, Port.plain)).request();
    sysctl(setting, 0);
    await until("TCP to stay in the kernel", () => rig.nextHopOf(frame) === KERNEL);
    assert.match(rig.plane.offload().exceptions.join(), /nf_conntrack_tcp_be_liberal is 1/);
    sysctl(setting, 1);
    await until("TCP to be offloaded", () => rig.nextHopOf(frame) !== KERNEL);
  });

  it("keeps a connection on the next hop that the kernel chose for it", async () => {
    ip("route add 203.0.113.0/24 nexthop via 198.51.100.2 nexthop via 198.51.100.3");
    await rig.mirrored();
    for (let last = 1; last <= 8; last++) {
      const { request, nextHop } = await connect(
        TCP,
        { ...FAMILIES.IPv4, server: v4(203, 0, 113, last) },
        Port.snat,
      );
      assert.equal(rig.nextHopOf(request()), nextHop);
    }
    ip("route delete 203.0.113.0/24");
  });

  it("offloads nothing of a family whose rules look at packets' marks", async () => {
    const frames = [];
    for (const family of Object.values(FAMILIES))
      frames.push((await connect(TCP, family, Port.plain)).request());
    ip("rule add fwmark 2 table 9");
    await until("the exception", () =>
      /IPv4: a policy rule matches fwmark/.test(rig.plane.offload().exceptions.join()),
    );
    assert.deepEqual(
      frames.map((frame) => rig.nextHopOf(frame)),
      [KERNEL, HOPS[0].mac],
    );
    ip("rule delete fwmark 2 table 9");
    await until("the connection to be offloaded again", () => rig.nextHopOf(frames[0]) !== KERNEL);
  });

  it("shows the kernel a connection that would leave with the address of another uplink", async () => {
    const frame = (await connect(TCP, FAMILIES.IPv4, Port.snat)).request();
    const plain = (await connect(TCP, FAMILIES.IPv4, Port.plain)).request();
    assert.equal(rig.nextHopOf(frame), HOPS[0].mac);
    rig.plane.writeFdb([{ mac: HOPS[0].mac, vlan: 30, port: "e0" }]);
    ip(
      "address add 198.18.0.1/24 dev backup",
      `neighbour add 198.18.0.2 lladdr ${HOPS[0].mac} dev backup`,
      "route add 203.0.113.0/24 via 198.18.0.2",
    );
    await rig.mirrored();
    assert.equal(rig.nextHopOf(frame), KERNEL);
    assert.equal(rig.nextHopOf(plain), HOPS[0].mac);
    ip("route delete 203.0.113.0/24");
    assert.equal(rig.nextHopOf(frame), HOPS[0].mac);
  });

  it("does not tell an earlier release, which knows no firewall, to route", async () => {
    const map = BpfMap.pinned(rig.pin("xlag_map_state"));
    const routes = () => Place.of("state", map.mmap()).get("route");
    assert.equal(routes(), 0);
    await rig.offload({ offload: true });
    assert.equal(routes(), 1);
    map.close();
  });

  it("goes on obeying the firewall while no daemon runs", async () => {
    const [marked, unmarked] = [
      await connect(TCP, FAMILIES.IPv6, Port.snat),
      await connect(TCP, FAMILIES.IPv6, Port.unmarked),
    ];
    rig.plane.close();
    assert.deepEqual(
      [marked, unmarked].map(({ request }) => rig.nextHopOf(request())),
      [HOPS[0].mac, KERNEL],
    );
    rig.open(true);
  });
});
