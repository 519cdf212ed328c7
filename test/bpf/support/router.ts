/** The rig as a router from "inside" (VLAN 10) to "outside" (VLAN 20), where it has three next hops. */
import assert from "node:assert/strict";
import { closeSync } from "node:fs";
import { encodeEthernet, EtherType } from "../../../control/base/wire/ethernet.js";
import { readMac } from "../../../control/base/wire/mac.js";
import { encodePeerHeader } from "../../../control/base/wire/peer-link.js";
import { openPinnedProgram, testRun } from "../../../control/kernel/linux/bpf-program.js";
import { macBytes, u32 } from "../../../control/kernel/linux/bytes.js";
import { getLink } from "../../../control/kernel/linux/links.js";
import { eventually } from "../../../control/tools/lab/wait.js";
import { ipPacket, ipType, udp } from "./frames.js";
import { ip, Rig, sysctl, until, XDP } from "./rig.js";
import { fromPeer, host, lag, paired, PEERS, single } from "./states.js";

export const ANYCAST = "02:00:5e:00:01:01";
export const SENDER = "02:aa:00:00:00:01";
/** The FDB has this one, so its frames take the express path. */
export const KNOWN_SENDER = "02:aa:00:00:00:02";
/** At .2, .3 and .4: on a LAG, tagged on a port, and on another system. */
export const HOPS = [
  { mac: "02:bb:00:00:00:02", vlan: 20, port: "lag" },
  { mac: "02:bb:00:00:00:03", vlan: 20, port: "e3" },
  { mac: "02:bb:00:00:00:04", vlan: 20, port: `peer:${PEERS[0]}` },
];

export const v4 = (...octets) => Buffer.from(octets);
export const v6 = (subnet, last) =>
  Buffer.from([0x20, 0x01, 0x0d, 0xb8, 0, subnet, ...Array(9).fill(0), last]);

export function frameWith(header, payload = udp(1, 2, Buffer.alloc(20)), vlan = null, destination = ANYCAST) {
  return encodeEthernet({
    destination,
    source: SENDER,
    vlan,
    etherType: ipType(header.source),
    payload: ipPacket(header, payload),
  });
}

export function fromKnownSender(frame) {
  return Buffer.concat([frame.subarray(0, 6), macBytes(KNOWN_SENDER), frame.subarray(12)]);
}

export function overPeerLink(frame) {
  const envelope = fromPeer("unicast", { vlan: 10 });
  const payload = Buffer.concat([encodePeerHeader(envelope), frame]);
  return encodeEthernet({ ...envelope, vlan: null, etherType: EtherType.peerLink, payload });
}

export class RouterRig extends Rig {
  /** `more` gives the VLANs of further host interfaces, by name. */
  static async start(more = {}) {
    const vlans = { inside: 10, outside: 20, ...more };
    const hosts = Object.fromEntries(Object.entries(vlans).map(([name, vlan]) => [name, { vlan }]));
    const rig = new RouterRig({ hosts: { ...hosts, inside: { vlan: 10, "anycast-mac": ANYCAST } } });
    await rig.apply(
      paired([
        single("e0", [20, ...Object.values(more)], 10),
        single("e4"),
        lag("lag", ["e1", "e2"], { vlans: { tagged: [], native: 20 } }),
        single("e3"),
        ...Object.entries(vlans).map(([name, vlan]) => host(name, vlan)),
      ]),
    );
    for (const name of Object.keys(vlans)) {
      rig.sockets.get(name).close();
      rig.sockets.delete(name);
      sysctl(`ipv6/conf/${name}/addr_gen_mode`, 1);
      sysctl(`ipv6/conf/${name}/disable_ipv6`, 0);
    }
    for (const path of ["ipv4/ip_forward", "ipv6/conf/all/forwarding"]) sysctl(path, 1);
    rig.address();
    rig.plane.writeFdb([
      ...HOPS,
      { mac: KNOWN_SENDER, vlan: 10, port: "e0", static: true },
      { mac: ANYCAST, vlan: 10, port: "inside", static: true },
      ...Object.entries(vlans).map(([port, vlan]) => ({ mac: getLink(port).mac, vlan, port, static: true })),
    ]);
    return rig;
  }

  /** Gives the two interfaces their addresses and neighbours, also after they have been down. */
  address() {
    ip(
      "address replace 192.0.2.1/24 dev inside",
      "address replace 198.51.100.1/24 dev outside",
      "address replace 2001:db8:1::1/64 dev inside nodad",
      "address replace 2001:db8:2::1/64 dev outside nodad",
      ...["192.0.2.9", "2001:db8:1::9"].map(
        (address) => `neighbour replace ${address} lladdr ${KNOWN_SENDER} dev inside`,
      ),
      ...HOPS.flatMap(({ mac }, at) =>
        ["198.51.100.", "2001:db8:2::"].map(
          (net) => `neighbour replace ${net}${2 + at} lladdr ${mac} dev outside`,
        ),
      ),
    );
  }

  async offload(routing) {
    this.config = { ...this.config, routing };
    this.plane.syncInterfaces(this.config);
    if (routing.offload) await this.mirrored();
  }

  mirrored() {
    const isComplete = () => {
      const view = this.plane.offload();
      assert.ok(view.state === "mirrored" && view["pending-changes"] === 0, JSON.stringify(view));
    };
    return eventually("the mirror to catch up", isComplete, 90);
  }

  lookups() {
    return this.plane.offload()["route-lookups"];
  }

  /** The MAC to which XDP sends a frame from e0, or "the kernel". */
  nextHopOf(frame) {
    this.xdp ??= { fd: openPinnedProgram(this.pin("xlag_program_xdp")), ifindex: getLink("e0").ifindex };
    const context = u32(0, frame.length, 0, this.xdp.ifindex, 0, 0);
    const { verdict, data } = testRun(this.xdp.fd, frame, { context });
    if (verdict !== XDP.redirect) return verdict === XDP.pass ? "the kernel" : `verdict ${verdict}`;
    const envelope = readMac(data, 0) === PEERS[0] ? data.length - frame.length : 0;
    return readMac(data, envelope);
  }

  /** Sends a frame in, and lists the routed packet alone: the kernel also sends multicast reports of its own. */
  async routed(name, frame) {
    const marker = frame.subarray(-16);
    const out = [];
    this.sockets.get(name).send(frame);
    await until(
      "the routed packet",
      () => out.push(...this.received().filter((each) => each.frame.includes(marker))) > 0,
    );
    return out.map((each) => `${each.name} ${each.frame.toString("hex")}`);
  }

  close() {
    if (this.xdp) closeSync(this.xdp.fd);
    super.close();
  }
}
