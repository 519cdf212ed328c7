import assert from "node:assert/strict";
import { encodeEthernet, EtherType } from "../../control/base/wire/ethernet.js";
import { readMac } from "../../control/base/wire/mac.js";
import { encodePeerHeader } from "../../control/base/wire/peer-link.js";
import { macBytes } from "../../control/kernel/linux/bytes.js";
import { getLink } from "../../control/kernel/linux/links.js";
import { SLOWDOWN } from "../../control/tools/lab/wait.js";
import { ipPacket, ipType, udp } from "./support/frames.js";
import { Dice } from "./support/random-switch.js";
import { ip, Rig, sysctl, until, XDP } from "./support/rig.js";
import { fromPeer, host, lag, paired, PEERS, single } from "./support/states.js";

const PACKETS = Number(process.env.XLAG_ROUTED_PACKETS ?? (SLOWDOWN > 1 ? 120 : 300));
const ANYCAST = "02:00:5e:00:01:01";
const SENDER = "02:aa:00:00:00:01";
/** Next hops on a LAG, tagged on a port, and on another system. */
const HOPS = [
  { mac: "02:bb:00:00:00:02", vlan: 20, port: "lag" },
  { mac: "02:bb:00:00:00:03", vlan: 20, port: "e3" },
  { mac: "02:bb:00:00:00:04", vlan: 20, port: `peer:${PEERS[0]}` },
];

/** The FDB has this one, so its frames take the express path. */
const KNOWN_SENDER = "02:aa:00:00:00:02";

const v4 = (...octets) => Buffer.from(octets);
const v6 = (subnet, last) => Buffer.from([0x20, 0x01, 0x0d, 0xb8, 0, subnet, ...Array(9).fill(0), last]);

function frameWith(header, payload = udp(1, 2, Buffer.alloc(20)), vlan = null, destination = ANYCAST) {
  return encodeEthernet({
    destination,
    source: SENDER,
    vlan,
    etherType: ipType(header.source),
    payload: ipPacket(header, payload),
  });
}

function fromKnownSender(frame) {
  return Buffer.concat([frame.subarray(0, 6), macBytes(KNOWN_SENDER), frame.subarray(12)]);
}

function overPeerLink(frame) {
  const envelope = fromPeer("unicast", { vlan: 10 });
  const payload = Buffer.concat([encodePeerHeader(envelope), frame]);
  return encodeEthernet({ ...envelope, vlan: null, etherType: EtherType.peerLink, payload });
}

describe("routing in XDP", function () {
  this.timeout(600_000);
  let rig;
  const offload = (on, cache = true) =>
    rig.plane.syncInterfaces({ ...rig.config, routing: { offload: on, cache } });
  const lookups = () => rig.plane.counters().events["route-lookup"];
  const isRouted = (frame) => rig.runXdp("e0", frame).verdict === XDP.redirect;
  const PLAIN = { source: v4(192, 0, 2, 9), destination: v4(203, 0, 113, 9) };
  const PLAIN6 = { source: v6(1, 9), destination: v6(9, 9) };

  before(async () => {
    rig = new Rig({ hosts: { inside: { vlan: 10, "anycast-mac": ANYCAST }, outside: { vlan: 20 } } });
    const ports = [
      single("e0", [20], 10),
      single("e4"),
      lag("lag", ["e1", "e2"], { vlans: { tagged: [], native: 20 } }),
      single("e3"),
    ];
    await rig.apply(paired([...ports, host("inside", 10), host("outside", 20)]));
    for (const name of ["inside", "outside"]) {
      rig.sockets.get(name).close();
      rig.sockets.delete(name);
      sysctl(`ipv6/conf/${name}/addr_gen_mode`, 1);
      sysctl(`ipv6/conf/${name}/disable_ipv6`, 0);
    }
    for (const path of ["ipv4/ip_forward", "ipv6/conf/all/forwarding"]) sysctl(path, 1);
    const hops = [2, 3, 4];
    ip(
      "address add 192.0.2.1/24 dev inside",
      "address add 198.51.100.1/24 dev outside",
      "address add 2001:db8:1::1/64 dev inside nodad",
      "address add 2001:db8:2::1/64 dev outside nodad",
      `neighbour add 192.0.2.9 lladdr ${SENDER} dev inside`,
      ...hops.map((last, at) => `neighbour add 198.51.100.${last} lladdr ${HOPS[at].mac} dev outside`),
      ...hops.map((last, at) => `neighbour add 2001:db8:2::${last} lladdr ${HOPS[at].mac} dev outside`),
      `route add 203.0.113.0/24 ${hops.map((last) => `nexthop via 198.51.100.${last}`).join(" ")}`,
      `route add 2001:db8:9::/64 ${hops.map((last) => `nexthop via 2001:db8:2::${last}`).join(" ")}`,
      "route add 198.18.0.0/24 via 198.51.100.2 mtu lock 600",
      "route add blackhole 198.18.1.0/24",
      "route add default via 198.51.100.2",
    );
    rig.plane.writeFdb([
      ...HOPS,
      { mac: KNOWN_SENDER, vlan: 10, port: "e0", static: true },
      { mac: ANYCAST, vlan: 10, port: "inside", static: true },
      { mac: getLink("inside").mac, vlan: 10, port: "inside", static: true },
    ]);
  });
  beforeEach(() => offload(true));
  after(() => rig?.close());

  /** The routed packet alone: the kernel also sends multicast reports of its own. */
  async function routed(name, frame) {
    const marker = frame.subarray(-16);
    const out = [];
    rig.sockets.get(name).send(frame);
    await until(
      "the routed packet",
      () => out.push(...rig.received().filter((each) => each.frame.includes(marker))) > 0,
    );
    return out.map((each) => `${each.name} ${each.frame.toString("hex")}`);
  }

  /** Routes the frame until the answer comes from the cache. */
  const remember = (frame) =>
    until("a cached next hop", () => {
      const before = lookups();
      return isRouted(frame) && lookups() === before;
    });
  const nextHopOf = (frame) => {
    const { verdict, data } = rig.runXdp("e0", frame);
    return verdict === XDP.redirect ? readMac(data, 0) : "the kernel";
  };

  for (const policy of [0, 1]) {
    it(`sends the same bytes by the same interface as the kernel does, under multipath hash policy ${policy}`, async () => {
      for (const family of ["ipv4", "ipv6"]) sysctl(`${family}/fib_multipath_hash_policy`, policy);
      const dice = new Dice(policy * 1_000_000);
      const before = rig.plane.counters().events.routed;
      const ways = new Set();
      const samples = [];
      offload(false);
      for (let count = 0; count < PACKETS / 2; count++) {
        const [from, to] = [2 + dice.below(250), 1 + dice.below(250)];
        const ends = dice.chance(50)
          ? {
              source: v4(192, 0, 2, from),
              destination: v4(203, 0, 113, to),
              fragment: dice.one([0, 0x4000, 0x2000, 100]),
            }
          : { source: v6(1, from), destination: v6(9, to) };
        const header = {
          ...ends,
          protocol: dice.one([6, 17, 17, 253]),
          ttl: 2 + dice.below(254),
          tos: dice.below(256),
        };
        const payload = udp(dice.below(65536), dice.below(65536), dice.bytes(20 + dice.below(1400)));
        const [name, vlan] = dice.one([
          ["e0", null],
          ["e4", 10],
          ["k0", null],
          ["k0", 10],
        ]);
        let frame = frameWith(header, payload, vlan, dice.one([ANYCAST, getLink("inside").mac]));
        if (dice.chance(50)) frame = fromKnownSender(frame);
        if (name === "k0") frame = overPeerLink(frame);
        samples.push({ name, frame, header, byKernel: await routed(name, frame) });
      }
      offload(true);
      await remember(frameWith(PLAIN));
      const asked = lookups();
      for (const { name, frame, header, byKernel } of samples) {
        for (const source of ["the kernel's tables", "the cache"])
          assert.deepEqual(await routed(name, frame), byKernel, `from ${source}: ${JSON.stringify(header)}`);
        ways.add(byKernel[0].split(" ")[0]);
      }
      assert.ok(lookups() - asked < 0.75 * PACKETS, "the cache answered few of the repeats");
      assert.ok(rig.plane.counters().events.routed - before >= PACKETS);
      assert.deepEqual([...ways].sort(), ["e1", "e2", "e3", "k0"]);
    });
  }

  it("marks the next hops that it uses", () => {
    Array.from(rig.plane.sweepNextHops());
    assert.ok(isRouted(frameWith({ ...PLAIN, destination: v4(198, 18, 0, 1) })));
    assert.deepEqual([...rig.plane.sweepNextHops()], [{ mac: HOPS[0].mac, vlan: 20 }]);
  });

  describe("with a next hop in the cache", () => {
    const [FIRST, SECOND] = HOPS.map(({ mac }) => mac);
    const TO_V4 = frameWith({ ...PLAIN, destination: v4(100, 64, 7, 9) });
    const TO_V6 = frameWith({ ...PLAIN6, destination: v6(7, 9) });
    const VIA = { v4: "via 198.51.100.3", v6: "via 2001:db8:2::3" };
    const neighbour = (address, mac) => `neighbour replace ${address} lladdr ${mac} dev outside`;
    const addAndDelete = (what, rest) => [`${what} add ${rest}`, `${what} delete ${rest}`];
    const CHANGES = {
      "a long route": [TO_V4, SECOND, ...addAndDelete("route", `100.64.7.0/24 ${VIA.v4}`)],
      "a route of 16 bits": [TO_V4, SECOND, ...addAndDelete("route", `100.64.0.0/16 ${VIA.v4}`)],
      "a short route": [TO_V4, SECOND, ...addAndDelete("route", `100.0.0.0/8 ${VIA.v4}`)],
      "a black hole": [TO_V4, "the kernel", ...addAndDelete("route", "blackhole 100.64.7.9")],
      "a long IPv6 route": [TO_V6, SECOND, ...addAndDelete("route", `2001:db8:7::/48 ${VIA.v6}`)],
      "a short IPv6 route": [TO_V6, SECOND, ...addAndDelete("route", `2001::/16 ${VIA.v6}`)],
      "a rule": [TO_V4, "the kernel", ...addAndDelete("rule", "to 100.64.7.9 prohibit")],
      "a local address": [TO_V4, "the kernel", ...addAndDelete("address", "100.64.7.9/32 dev inside")],
      "a neighbour's MAC": [TO_V4, SECOND, ...[SECOND, FIRST].map((mac) => neighbour("198.51.100.2", mac))],
      "an IPv6 neighbour's MAC": [
        TO_V6,
        SECOND,
        ...[SECOND, FIRST].map((mac) => neighbour("2001:db8:2::2", mac)),
      ],
    };
    before(() => ip("route add 2000::/3 via 2001:db8:2::2"));

    for (const [what, [frame, changed, change, undo]] of Object.entries(CHANGES)) {
      it(`follows ${what} at once, and back`, async () => {
        await remember(frame);
        ip(change);
        assert.equal(nextHopOf(frame), changed);
        if (changed !== "the kernel") await remember(frame);
        ip(undo);
        assert.equal(nextHopOf(frame), FIRST);
      });
    }

    it("follows a next-hop object at once", async () => {
      ip("nexthop add id 1 via 198.51.100.2 dev outside", "route add 100.64.7.0/24 nhid 1");
      sysctl("ipv4/nexthop_compat_mode", 0);
      await remember(TO_V4);
      ip(`nexthop replace id 1 ${VIA.v4} dev outside`);
      assert.equal(nextHopOf(TO_V4), SECOND);
      await remember(TO_V4);
      ip("nexthop delete id 1");
      assert.equal(nextHopOf(TO_V4), FIRST);
    });

    it("keeps it while routes to other places change", async () => {
      await until("a change that costs no lookup", () => {
        isRouted(TO_V4);
        const before = lookups();
        ip(...addAndDelete("route", `100.99.0.0/24 ${VIA.v4}`));
        return isRouted(TO_V4) && lookups() === before;
      });
      assert.equal(nextHopOf(TO_V4), FIRST);
    });

    it("has room for flows that differ in one field alone", async () => {
      const numbers = [...Array(64).keys()];
      const families = {
        "the destination port": (n) => frameWith(PLAIN, udp(1, n, Buffer.alloc(20))),
        "the source port": (n) => frameWith(PLAIN, udp(n, 1, Buffer.alloc(20))),
        "the destination": (n) => frameWith({ ...PLAIN, destination: v4(203, 0, 113, 1 + n) }),
        "the IPv6 destination": (n) => frameWith({ ...PLAIN6, destination: v6(9, 1 + n) }),
        "the type of service": (n) => frameWith({ ...PLAIN, tos: n }),
      };
      for (const [field, frameOf] of Object.entries(families)) {
        const frames = numbers.map(frameOf);
        await until(`most flows that differ in ${field} to be cached`, () => {
          const before = lookups();
          return frames.every(isRouted) && lookups() - before < numbers.length / 4;
        });
      }
    });

    it("leaves a longer packet of the flow to the kernel if it is too big", async () => {
      const sized = (length) =>
        frameWith({ ...PLAIN, destination: v4(198, 18, 0, 1) }, udp(1, 2, Buffer.alloc(length)));
      await remember(sized(100));
      assert.equal(nextHopOf(sized(700)), "the kernel");
      assert.equal(nextHopOf(sized(500)), FIRST);
    });

    it("forgets it even while no daemon listens, and at once when one returns", async () => {
      const [change, undo] = addAndDelete("route", `100.64.7.0/24 ${VIA.v4}`);
      await remember(TO_V4);
      rig.plane.close();
      ip(change);
      await until("the new route", () => nextHopOf(TO_V4) === SECOND);
      ip(undo);
      rig.config = { ...rig.config, routing: { offload: true, cache: true } };
      rig.open(true);
      assert.equal(nextHopOf(TO_V4), FIRST);
    });

    it("asks the kernel for every packet once the cache is off", async () => {
      await remember(TO_V4);
      offload(true, false);
      const before = lookups();
      assert.equal(rig.runXdp("e0", TO_V4).verdict, XDP.redirect);
      assert.equal(lookups(), before + 1);
    });
  });

  const corrupt = frameWith(PLAIN);
  corrupt[24] ^= 1;
  const UNUSUAL = {
    "local delivery": frameWith({ ...PLAIN, destination: v4(198, 51, 100, 1) }),
    "local delivery by IPv6": frameWith({ ...PLAIN6, destination: v6(2, 1) }),
    "an unresolved neighbour": frameWith({ ...PLAIN, destination: v4(198, 51, 100, 77) }),
    "an expiring TTL": frameWith({ ...PLAIN, ttl: 1 }),
    "an expiring hop limit": frameWith({ ...PLAIN6, ttl: 1 }),
    "a packet too big for its route": frameWith(
      { ...PLAIN, destination: v4(198, 18, 0, 1) },
      Buffer.alloc(700),
    ),
    "IP options": frameWith({ ...PLAIN, options: Buffer.of(1, 1, 1, 0) }),
    "hop-by-hop options": frameWith({ ...PLAIN6, protocol: 0 }),
    "a black hole": frameWith({ ...PLAIN, destination: v4(198, 18, 1, 1) }),
    "a way back out of the same interface": frameWith({ ...PLAIN, destination: v4(192, 0, 2, 9) }),
    "a loopback source": frameWith({ ...PLAIN, source: v4(127, 0, 0, 1) }),
    "a multicast destination": frameWith({ ...PLAIN, destination: v4(239, 0, 0, 1) }),
    "a link-local source": frameWith({
      ...PLAIN6,
      source: Buffer.from("fe800000000000000000000000000009", "hex"),
    }),
    "a wrong header checksum": corrupt,
    "a truncated packet": frameWith(PLAIN, Buffer.alloc(200)).subarray(0, 100),
  };
  for (const [what, frame] of Object.entries(UNUSUAL)) {
    it(`leaves ${what} to the kernel`, () => {
      for (const sent of [frame, fromKnownSender(frame)]) {
        for (const [name, bytes] of Object.entries({ e0: sent, k0: overPeerLink(sent) })) {
          const { verdict, data } = rig.runXdp(name, bytes);
          assert.equal(verdict, XDP.pass);
          assert.deepEqual(data, bytes);
        }
      }
    });
  }

  it("routes nothing while forwarding is off", async () => {
    for (const header of [PLAIN, PLAIN6]) await remember(frameWith(header));
    for (const path of ["ipv4/ip_forward", "ipv6/conf/all/forwarding"]) sysctl(path, 0);
    assert.ok(!isRouted(frameWith(PLAIN)) && !isRouted(frameWith(PLAIN6)));
    for (const path of ["ipv4/ip_forward", "ipv6/conf/all/forwarding"]) sysctl(path, 1);
  });
});
