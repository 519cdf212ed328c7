import assert from "node:assert/strict";
import { spawn, spawnSync } from "node:child_process";
import { once } from "node:events";
import { u32 } from "../../control/kernel/linux/bytes.js";
import { getLink } from "../../control/kernel/linux/links.js";
import { aligned, attribute, attributes } from "../../control/kernel/linux/netlink-message.js";
import { sharedNetlink } from "../../control/kernel/linux/netlink.js";
import { SLOWDOWN } from "../../control/tools/lab/wait.js";
import { Dice } from "./support/random-switch.js";
import { ip, sysctl } from "./support/rig.js";
import { frameWith, HOPS, RouterRig, v4, v6 } from "./support/router.js";

const ROUNDS = Number(process.env.XLAG_MIRROR_ROUNDS ?? (SLOWDOWN > 1 ? 12 : 60));
const SEED = Number(process.env.XLAG_MIRROR_SEED ?? 1);
const KERNEL = "the kernel";
const RTM_GETROUTE = 26;
const RTM_F_FIB_MATCH = 0x2000;
const Rta = { destination: 1, source: 2, in: 3, out: 4, gateway: 5, multipath: 9, via: 18 };

const text = (address) =>
  address.length === 4 ? address.join(".") : address.toString("hex").match(/..../g).join(":");
const sourceFor = (address) => (address.length === 4 ? v4(192, 0, 2, 9) : v6(1, 9));
const frameTo = (destination) => frameWith({ source: sourceFor(destination), destination });

/** The kernel may refuse any of them. */
const attempt = (commands) => spawnSync("ip", ["-force", "-batch", "-"], { input: commands.join("\n") });

/** The live next hops of the route that the kernel finds for a packet from "inside". */
function hopsByKernel(destination, inside) {
  const bits = 8 * destination.length;
  const header = Buffer.concat([Buffer.of(bits === 32 ? 2 : 10, bits, bits, 0), u32(0, RTM_F_FIB_MATCH)]);
  const ends = [attribute(Rta.destination, destination), attribute(Rta.source, sourceFor(destination))];
  let payload;
  try {
    [{ payload }] = sharedNetlink("route").request(RTM_GETROUTE, [
      header,
      ...ends,
      attribute(Rta.in, u32(inside)),
    ]);
  } catch {
    return [];
  }
  const found = attributes(payload.subarray(12));
  const gateway = (own) => own.get(Rta.gateway) ?? own.get(Rta.via)?.subarray(2) ?? destination;
  const list = found.get(Rta.multipath);
  if (payload[7] !== 1) return [];
  if (list === undefined) return [{ ifindex: found.get(Rta.out).readUInt32LE(), gateway: gateway(found) }];
  const hops = [];
  for (let at = 0; at < list.length; at += aligned(list.readUInt16LE(at))) {
    const own = attributes(list.subarray(at + 8, at + list.readUInt16LE(at)));
    if (!(list[at + 2] & 1)) hops.push({ ifindex: list.readUInt32LE(at + 4), gateway: gateway(own) });
  }
  return hops;
}

/** Changes to a few dozen nested prefixes, so that they often meet. */
class Churn {
  constructor(readonly dice) {
    const near = (base) => {
      const address = Buffer.from(base);
      address[1 + dice.below(base.length - 1)] ^= 1 << dice.below(8);
      return address;
    };
    this.addresses = [v4(100, 64, 7, 9), Buffer.from("2a00145040010829000000000000200e", "hex")].flatMap(
      (base) => {
        const family = [base];
        while (family.length < 16) family.push(near(dice.one(family)));
        return family;
      },
    );
    this.prefixes = Array.from({ length: 40 }, () => {
      const address = Buffer.from(dice.one(this.addresses));
      const length = dice.chance(40)
        ? 8 * dice.below(address.length + 1)
        : dice.below(8 * address.length + 1);
      address.forEach(
        (octet, at) => (address[at] = octet & (0xff00 >> Math.min(8, Math.max(0, length - 8 * at)))),
      );
      return { ipv6: address.length > 4, name: `${text(address)}/${length}` };
    });
  }

  via(ipv6) {
    const last = 2 + this.dice.below(3);
    if (this.dice.chance(8)) return `via ${ipv6 ? "2001:db8:5::2" : "198.18.5.2"} dev far-e5`;
    return `via ${ipv6 ? "2001:db8:2::" : "198.51.100."}${last} dev outside`;
  }

  /** Objects 1 to 3 are IPv4 hops, 4 and 5 their groups, and 11 to 15 the same for IPv6. */
  nextHop() {
    const { dice } = this;
    const [base, id] = [dice.one([0, 10]), 1 + dice.below(5)];
    if (dice.chance(10)) return `nexthop delete id ${base + id}`;
    if (id <= 3)
      return `nexthop replace id ${base + id} ${base === 0 && dice.chance(10) ? "blackhole" : this.via(base > 0)}`;
    const members = dice.some([1, 2, 3], 70).map((member) => `${base + member},${1 + dice.below(4)}`);
    return `nexthop replace id ${base + id} group ${members.join("/") || base + 1}`;
  }

  route() {
    const { dice } = this;
    const { ipv6, name } = dice.one(this.prefixes);
    const what = `${name} metric ${dice.one([10, 10, 20])}`;
    if (dice.chance(30)) return `route delete ${what} ${dice.chance(30) ? this.via(ipv6) : ""}`;
    const verb = dice.chance(12) ? dice.one(["append", "prepend"]) : dice.one(["add", "replace"]);
    const hop = () => `nexthop ${this.via(ipv6)} weight ${1 + dice.below(5)}`;
    return dice.one([
      () => `route ${verb} ${what} ${this.via(ipv6)}`,
      () =>
        `route ${verb} ${what} ${this.via(ipv6 || dice.chance(50)).replace("via 2001", "via inet6 2001")}`,
      () => `route ${verb} ${what} ${hop()} ${hop()}`,
      () => `route ${verb} ${what} nhid ${(ipv6 ? 11 : 1) + dice.below(5)}`,
      () => `route ${verb} ${dice.one(["blackhole", "unreachable", "throw"])} ${what}`,
      () => `route ${verb} ${what} ${this.via(ipv6)} ${dice.one(["table 7", "proto bgp", "mtu 1400"])}`,
    ])();
  }

  /** What makes the kernel change routes without a word, or look elsewhere first. */
  upheaval() {
    const { dice } = this;
    const { name } = dice.one(this.prefixes);
    return dice.one([
      ["link set far-e5 down"],
      ["link set e5 down"],
      ["address flush dev far-e5"],
      ...Array(3).fill(Churn.RESTORE),
      [`route add local ${name} dev lo table local`],
      ["route flush table local dev lo", "route flush table local dev lo root ::/0"],
    ]);
  }

  static RESTORE = [
    "link set e5 up",
    "link set far-e5 up",
    "address replace 198.18.5.1/24 dev far-e5",
    "address replace 2001:db8:5::1/64 dev far-e5 nodad",
  ];
}

describe("the mirror of the kernel's routes", function () {
  this.timeout(600_000);
  let rig, inside, outside;

  beforeEach(async () => {
    rig = await RouterRig.start();
    [inside, outside] = ["inside", "outside"].map((name) => getLink(name).ifindex);
    await rig.offload({ offload: true });
  });
  afterEach(() => {
    sysctl("ipv4/nexthop_compat_mode", 1);
    attempt([
      "nexthop flush",
      "route flush table all",
      "route flush table all root ::/0",
      "link set lo down",
    ]);
    rig?.close();
  });

  function allowedFor(destination) {
    const hops = hopsByKernel(destination, inside);
    const macs = hops.map(({ ifindex, gateway }) =>
      ifindex === outside ? HOPS[gateway.at(-1) - 2].mac : KERNEL,
    );
    return macs.length === 0 ? [KERNEL] : macs;
  }

  it("gives the kernel's next hop after random changes, at once and when it has caught up", async () => {
    const churn = new Churn(new Dice(SEED * 1e7));
    const { dice, addresses } = churn;
    const frames = addresses.map(frameTo);
    const history = [];
    let [routed, asked] = [0, 0];
    sysctl("ipv6/conf/far-e5/disable_ipv6", 0);
    ip("link set lo up", ...Churn.RESTORE);
    for (let round = 0; round < ROUNDS; round++) {
      const commands = Array.from({ length: 25 }, () => (dice.chance(15) ? churn.nextHop() : churn.route()));
      if (dice.chance(25)) commands.splice(dice.below(commands.length), 0, ...churn.upheaval());
      history.push(...commands);
      sysctl("ipv4/nexthop_compat_mode", dice.below(2));
      attempt(commands);
      // The kernel acts on a change of carrier a moment later, or when it is asked about the link.
      while (/NO-CARRIER.*state UP|LOWER_UP.*state (LOWERLAYER)?DOWN/.test(ip("link show far-e5")));
      sharedNetlink("route").awaitNetworkLock();
      const atOnce = frames.map((frame) => rig.nextHopOf(frame));
      await rig.mirrored();
      const before = rig.lookups();
      const later = frames.map((frame) => rig.nextHopOf(frame));
      asked += rig.lookups() - before;
      routed += later.filter((mac) => mac !== KERNEL).length;
      sysctl("ipv4/nexthop_compat_mode", 1);
      addresses.forEach((address, at) => {
        const allowed = allowedFor(address);
        if (allowed.includes(atOnce[at]) && allowed.includes(later[at])) return;
        const answers = `${atOnce[at]} and then ${later[at]}, not ${allowed.join(" or ")}`;
        const table = ip(`route show table all match ${text(address)}`, "nexthop show");
        assert.fail(
          `round ${round}: ${text(address)} went to ${answers}\n${table}\n${history.slice(-50).join("\n")}`,
        );
      });
    }
    const packets = ROUNDS * addresses.length;
    assert.ok(
      routed > packets / 5 && asked < packets / 2,
      `${routed} routed and ${asked} asked of ${packets}`,
    );
  });

  it("misses no route of a table that changes while it is read (long)", async () => {
    const count = SLOWDOWN > 1 ? 1500 : 6000;
    const addressesOf = (index) => [
      v4(32, index >> 8, index & 255, 0),
      Buffer.concat([v4(0x2a, 0, index >> 8, index & 255)], 16),
    ];
    const routes = (verb, index) =>
      addressesOf(index).map((address) => {
        const [length, net] = address.length === 4 ? [24, "198.51.100."] : [32, "2001:db8:2::"];
        return `route ${verb} ${text(address)}/${length} via ${net}${3 + (index % 2)}\n`;
      });
    const indexes = [...Array(count).keys()];
    ip(
      "route add default via 198.51.100.2",
      "route add ::/0 via 2001:db8:2::2",
      ...indexes.flatMap((index) => routes("add", index)),
    );
    await rig.mirrored();

    // The first routes come and go, which shifts all the others in the kernel's count.
    const flapping = indexes.slice(0, 40);
    const wave = ["delete", "add"]
      .flatMap((verb) => flapping.flatMap((index) => routes(verb, index)))
      .join("");
    const changer = spawn("ip", ["-batch", "-"], { stdio: ["pipe", "ignore", "inherit"] });
    const waves = setInterval(() => changer.stdin.writableLength === 0 && changer.stdin.write(wave), 8);
    try {
      await rig.offload({ offload: false });
      await rig.offload({ offload: true });
    } finally {
      clearInterval(waves);
      changer.stdin.end();
      await once(changer, "exit");
    }
    await rig.mirrored();
    const wrong = indexes.filter((index) =>
      addressesOf(index).some((address) => rig.nextHopOf(frameTo(address)) !== HOPS[1 + (index % 2)].mac),
    );
    assert.deepEqual(wrong, []);
  });
});
