import assert from "node:assert/strict";
import { getLink } from "../../../control/kernel/linux/links.js";
import { ip, until } from "../../bpf/support/rig.js";
import { frameWith, HOPS, RouterRig, v4, v6 } from "../../bpf/support/router.js";
import { udp } from "../../bpf/support/frames.js";

const KERNEL = "the kernel";
const [FIRST, SECOND] = HOPS.map(({ mac }) => mac);
const BLUE_HOP = "02:bb:00:00:00:09";

describe("routing in XDP with VRFs", function () {
  this.timeout(600_000);
  let rig;

  /** The next hops of an IPv4 and an IPv6 packet that come in by this host interface. */
  function nextHops(name, vlan, subnet = 113) {
    const ends = [
      { source: v4(192, 0, 2, 9), destination: v4(203, 0, subnet, 9) },
      { source: v6(1, 9), destination: v6(subnet, 9) },
    ];
    return ends.map((each) =>
      rig.nextHopOf(frameWith(each, udp(1, 2, Buffer.alloc(20)), vlan, getLink(name).mac)),
    );
  }

  /** Checks at once, and again when the mirror alone answers. */
  async function expect(wanted, ...way) {
    assert.deepEqual(nextHops(...way), [wanted, wanted]);
    await rig.mirrored();
    await until("the mirror to answer", () => {
      const before = rig.lookups();
      assert.deepEqual(nextHops(...way), [wanted, wanted]);
      return wanted === KERNEL || rig.lookups() === before;
    });
  }

  const routes = (verb, last, name, where) => [
    `route ${verb} 203.0.113.0/24 via 198.51.100.${last} dev ${name} ${where}`,
    `route ${verb} 2001:db8:71::/48 via 2001:db8:2::${last} dev ${name} ${where}`,
  ];

  before(async () => {
    rig = await RouterRig.start({ "blue-in": 30, "blue-out": 40 });
    rig.plane.writeFdb([{ mac: BLUE_HOP, vlan: 40, port: "e0" }]);
    await rig.offload({ offload: true });
    // The same addresses as outside the VRF.
    ip(
      "link add blue up type vrf table 1000",
      ...["blue-in", "blue-out"].map((name) => `link set ${name} master blue`),
      "address add 192.0.2.1/24 dev blue-in",
      "address add 198.51.100.1/24 dev blue-out",
      "address add 2001:db8:2::1/64 dev blue-out nodad",
      ...["198.51.100.2", "2001:db8:2::2"].map(
        (address) => `neighbour add ${address} lladdr ${BLUE_HOP} dev blue-out`,
      ),
      ...routes("add", 2, "outside", ""),
      ...routes("add", 2, "blue-out", "vrf blue"),
    );
  });
  after(() => {
    ip("link delete blue");
    rig?.close();
  });

  it("looks each packet up in the table of its own VRF", async () => {
    await expect(FIRST, "inside", null);
    await expect(BLUE_HOP, "blue-in", 30);
    await until("both tables in the view", () => rig.plane.offload().tables.length === 4);
    assert.deepEqual(rig.plane.offload().exceptions, []);
  });

  it("follows a route that leaks out of a VRF, and one that ends it", async () => {
    ip(...routes("replace", 3, "outside", "onlink vrf blue"));
    await expect(SECOND, "blue-in", 30);
    await expect(FIRST, "inside", null);
    ip(
      "route replace unreachable 203.0.113.0/24 vrf blue",
      "route add unreachable 2001:db8:71::/64 vrf blue",
    );
    await expect(KERNEL, "blue-in", 30);
  });

  it("follows an interface that leaves its VRF", async () => {
    ip("link set blue-in nomaster");
    await expect(FIRST, "blue-in", 30);
  });
});
