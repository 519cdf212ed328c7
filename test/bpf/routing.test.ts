import assert from "node:assert/strict";
import { execFileSync } from "node:child_process";
import { getLink } from "../../control/kernel/linux/links.js";
import { SLOWDOWN } from "../../control/tools/lab/wait.js";
import { udp } from "./support/frames.js";
import { Dice } from "./support/random-switch.js";
import { ip, sysctl, until, XDP } from "./support/rig.js";
import {
  ANYCAST,
  frameWith,
  fromKnownSender,
  HOPS,
  overPeerLink,
  RouterRig,
  v4,
  v6,
} from "./support/router.js";

const PACKETS = Number(process.env.XLAG_ROUTED_PACKETS ?? (SLOWDOWN > 1 ? 120 : 300));

describe("routing in XDP", function () {
  this.timeout(600_000);
  let rig;
  const offload = (on) => rig.offload({ offload: on });
  const lookups = () => rig.lookups();
  const nextHopOf = (frame) => rig.nextHopOf(frame);
  const isRouted = (frame) => nextHopOf(frame) !== "the kernel";
  const routed = (name, frame) => rig.routed(name, frame);
  /** Routes the frame until the answer comes from the mirror. */
  const remember = (frame) =>
    until("a mirrored next hop", () => {
      const before = lookups();
      return isRouted(frame) && lookups() === before;
    });
  const PLAIN = { source: v4(192, 0, 2, 9), destination: v4(203, 0, 113, 9) };
  const PLAIN6 = { source: v6(1, 9), destination: v6(9, 9) };

  before(async () => {
    rig = await RouterRig.start();
    const hops = [2, 3, 4];
    ip(
      `route add 203.0.113.0/24 ${hops.map((last) => `nexthop via 198.51.100.${last}`).join(" ")}`,
      `route add 2001:db8:9::/64 ${hops.map((last) => `nexthop via 2001:db8:2::${last}`).join(" ")}`,
      ...hops.map((last) => `route add 198.19.${last}.0/24 via 198.51.100.${last}`),
      ...hops.map((last) => `route add 2001:db8:${(10 + last).toString(16)}::/48 via 2001:db8:2::${last}`),
      "route add 198.18.0.0/24 via 198.51.100.2 mtu lock 600",
      "route add 198.18.2.0/24 via 198.51.100.2 mtu 600",
      "route add 2001:db8:6::/48 via 2001:db8:2::2 mtu 1300",
      "route add blackhole 198.18.1.0/24",
      "route add default via 198.51.100.2",
    );
  });
  beforeEach(() => offload(true));
  after(() => rig?.close());

  // A rule that matches nothing makes XDP ask the kernel, whose choice among several next hops is its own.
  const rules = (verb) =>
    ["-4", "-6"].forEach((family) => execFileSync("ip", [family, "rule", verb, "fwmark", "9", "table", "9"]));
  const SOURCES = {
    "from the mirror": { policy: 0, multipath: false },
    "asking it under multipath hash policy 0": { policy: 0, multipath: true },
    "asking it under multipath hash policy 1": { policy: 1, multipath: true },
  };
  for (const [how, { policy, multipath }] of Object.entries(SOURCES)) {
    it(`sends the same bytes by the same interface as the kernel does, ${how}`, async () => {
      for (const family of ["ipv4", "ipv6"]) sysctl(`${family}/fib_multipath_hash_policy`, policy);
      if (multipath) rules("add");
      const dice = new Dice(policy * 1_000_000);
      const before = rig.plane.counters().events.routed;
      const ways = new Set();
      const samples = [];
      await offload(false);
      for (let count = 0; count < PACKETS / 2; count++) {
        const [from, to, via] = [2 + dice.below(250), 1 + dice.below(250), 2 + dice.below(3)];
        const ends = dice.chance(50)
          ? {
              source: v4(192, 0, 2, from),
              destination: multipath
                ? v4(203, 0, 113, to)
                : dice.one([v4(198, 19, via, to), v4(198, 51, 100, via)]),
              fragment: dice.one([0, 0x4000, 0x2000, 100]),
            }
          : {
              source: v6(1, from),
              destination: multipath ? v6(9, to) : dice.one([v6(10 + via, to), v6(2, via)]),
            };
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
      await offload(true);
      const asked = lookups();
      for (const { name, frame, header, byKernel } of samples) {
        assert.deepEqual(await routed(name, frame), byKernel, JSON.stringify(header));
        ways.add(byKernel[0].split(" ")[0]);
      }
      if (multipath) rules("delete");
      if (multipath) assert.equal(lookups() - asked, samples.length);
      else assert.ok(lookups() - asked < samples.length / 4, "the mirror answered few");
      assert.equal(rig.plane.counters().events.routed - before, samples.length);
      assert.deepEqual([...ways].sort(), ["e1", "e2", "e3", "k0"]);
    });
  }

  describe("among several next hops", () => {
    const FLOWS = 1200;
    const flowOf = (ipv6, source, port) =>
      frameWith(
        ipv6
          ? { ...PLAIN6, source: v6(source >> 8, source & 255) }
          : { ...PLAIN, source: v4(10, 0, source >> 8, source & 255) },
        udp(port, 53, Buffer.alloc(20)),
      );
    const choices = (frameOf, count = FLOWS) =>
      Array.from({ length: count }, (_, flow) => rig.nextHopOf(frameOf(flow)));
    async function hashBy(policy) {
      for (const family of ["ipv4", "ipv6"]) sysctl(`${family}/fib_multipath_hash_policy`, policy);
      await offload(false);
      await offload(true);
    }
    after(() => hashBy(0));

    it("shares the flows by weight, and keeps each on one", async () => {
      const weighted = (via) =>
        [1, 3, 8].map((weight, at) => `nexthop via ${via}${2 + at} weight ${weight}`).join(" ");
      ip(
        `route replace 203.0.113.0/24 ${weighted("198.51.100.")}`,
        `route replace 2001:db8:9::/64 ${weighted("2001:db8:2::")}`,
      );
      await hashBy(0);
      for (const ipv6 of [false, true]) {
        const chosen = choices((flow) => flowOf(ipv6, flow, 1));
        [1, 3, 8].forEach((weight, at) => {
          const share = chosen.filter((mac) => mac === HOPS[at].mac).length / FLOWS;
          assert.ok(Math.abs(share - weight / 12) < 0.08, `${share} of the flows for weight ${weight}`);
        });
        assert.deepEqual(
          choices((flow) => flowOf(ipv6, flow, 2), 50),
          chosen.slice(0, 50),
        );
      }
    });

    it("hashes the ports too under policy 1", async () => {
      await hashBy(1);
      for (const ipv6 of [false, true])
        assert.equal(new Set(choices((port) => flowOf(ipv6, 1, port), 300)).size, 3);
    });
  });

  it("marks the next hops that it uses", () => {
    Array.from(rig.plane.sweepNextHops());
    assert.ok(isRouted(frameWith({ ...PLAIN, destination: v4(198, 18, 0, 1) })));
    assert.deepEqual([...rig.plane.sweepNextHops()], [{ mac: HOPS[0].mac, vlan: 20 }]);
  });

  describe("with a next hop in the mirror", () => {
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
        await rig.mirrored();
        assert.equal(nextHopOf(frame), changed);
        ip(undo);
        assert.equal(nextHopOf(frame), FIRST);
        await rig.mirrored();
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
      assert.equal(nextHopOf(TO_V4), SECOND);
      ip("nexthop delete id 1");
      assert.equal(nextHopOf(TO_V4), FIRST);
      await remember(TO_V4);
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

    it("leaves a longer packet of the flow to the kernel if it is too big", async () => {
      const sized = (length) =>
        frameWith({ ...PLAIN, destination: v4(198, 18, 0, 1) }, udp(1, 2, Buffer.alloc(length)));
      await remember(sized(100));
      assert.equal(nextHopOf(sized(700)), "the kernel");
      assert.equal(nextHopOf(sized(500)), FIRST);
    });

    it("follows a change at once while no daemon runs, and when one returns", async () => {
      const [change, undo] = addAndDelete("route", `100.64.7.0/24 ${VIA.v4}`);
      await remember(TO_V4);
      rig.plane.close();
      ip(change);
      assert.equal(rig.nextHopOf(TO_V4), SECOND);
      ip(undo);
      rig.open(true);
      assert.equal(nextHopOf(TO_V4), FIRST);
      await remember(TO_V4);
      assert.equal(nextHopOf(TO_V4), FIRST);
    });

    it("says that it asks the kernel while there is a policy rule", async () => {
      const [change, undo] = addAndDelete("rule", "priority 100 from 192.0.2.9 table 7");
      ip(`route add default ${VIA.v4} table 7`, change);
      const exceptions = () => rig.plane.offload().exceptions;
      await until("the exception", () => exceptions().length > 0);
      assert.deepEqual(exceptions(), ["IPv4: there is a policy rule, at priority 100"]);
      assert.match(rig.notices.at(-1).message, /left to the kernel: IPv4: there is a policy rule/);
      assert.equal(nextHopOf(TO_V4), SECOND);
      await remember(TO_V6);
      ip(undo);
      await remember(TO_V4);
      assert.equal(nextHopOf(TO_V4), FIRST);
    });

    it("takes no notice of routing.cache", async () => {
      await rig.offload({ offload: true, cache: false });
      await remember(TO_V4);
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
    "a packet too big for a route whose MTU is not locked": frameWith(
      { ...PLAIN, destination: v4(198, 18, 2, 1) },
      Buffer.alloc(700),
    ),
    "an IPv6 packet too big for its route": frameWith(
      { ...PLAIN6, destination: v6(6, 1) },
      Buffer.alloc(1300),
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
    await rig.mirrored();
    assert.ok(!isRouted(frameWith(PLAIN)) && !isRouted(frameWith(PLAIN6)));
    for (const path of ["ipv4/ip_forward", "ipv6/conf/all/forwarding"]) sysctl(path, 1);
  });
});
