import assert from "node:assert/strict";
import { internetChecksum } from "../../control/base/wire/checksum.js";
import { encodeEthernet, EtherType } from "../../control/base/wire/ethernet.js";
import { addressToOctets } from "../../control/base/wire/ip-address.js";
import { readMac } from "../../control/base/wire/mac.js";
import { encodePeerHeader } from "../../control/base/wire/peer-link.js";
import { macBytes } from "../../control/kernel/linux/bytes.js";
import { announcement } from "../../control/portal/gateway/announcement.js";
import { ipPacket, ipType, udp, words } from "./support/frames.js";
import { ip, listed, Rig, sysctl, XDP } from "./support/rig.js";
import { fromPeer, host, paired, PEERS, single, SYSTEM } from "./support/states.js";

const [ANYCAST, OWN, STATION] = ["02:00:5e:00:01:01", "02:00:00:00:aa:01", "02:00:00:00:bb:01"];
const IDLE = { deputy: null, transit: false, anycastSource: false, mute: false, covered: false };
const PORTS = [single("e0", [], 1), single("e1", [], 1), host("lan", 1)];

function packet(destination, from, to, { source = STATION, protocol = 17, ttl = 64, body = undefined } = {}) {
  const header = { source: addressToOctets(from), destination: addressToOctets(to), protocol, ttl };
  const payload = ipPacket(header, body ?? udp(1, 2, Buffer.alloc(40)));
  return encodeEthernet({ destination, source, vlan: null, etherType: ipType(header.source), payload });
}

function enveloped(frame, source, destination) {
  const payload = Buffer.concat([encodePeerHeader(fromPeer("unicast")), frame]);
  return encodeEthernet({ destination, source, vlan: null, etherType: EtherType.peerLink, payload });
}
const toPeer = (frame) => enveloped(frame, SYSTEM, PEERS[0]);
const byPeer = (frame) => enveloped(frame, PEERS[0], SYSTEM);
const addressedTo = (mac, frame) => Buffer.concat([macBytes(mac), frame.subarray(6)]);

/** With the MAC in the last of its options. */
function advertisement(mac, lifetime, from = "fe80::1") {
  const prefixes = Array.from({ length: 5 }, () => Buffer.concat([Buffer.of(3, 4)], 32));
  const body = Buffer.concat([
    words(134 << 8, 0, 0, lifetime, 0, 0, 0, 0),
    ...prefixes,
    Buffer.of(1, 1),
    macBytes(mac),
  ]);
  const pseudoHeader = [addressToOctets(from), addressToOctets("ff02::1"), words(body.length, 58)];
  body.writeUInt16BE(internetChecksum(...pseudoHeader, body), 2);
  return packet(STATION, from, "ff02::1", { source: mac, protocol: 58, ttl: 255, body });
}

describe("an anycast gateway in the data plane", function () {
  this.timeout(600_000);
  let rig;
  const duty = (changes) => rig.plane.gateways.write(new Map([["lan", { ...IDLE, ...changes }]]));

  async function expectOut(name, frame, expected) {
    const { out } = await rig.send(name, frame, Object.keys(expected).length);
    assert.deepEqual(listed(out), listed(Object.entries(expected).map(([name, frame]) => ({ name, frame }))));
  }

  before(async () => {
    rig = new Rig({ tc: ["e1"], hosts: { lan: { mac: OWN, "anycast-mac": ANYCAST } } });
    await rig.apply(paired(PORTS));
    rig.plane.writeFdb([
      ...[ANYCAST, OWN].map((mac) => ({ mac, vlan: 1, port: "lan", static: true })),
      { mac: STATION, vlan: 1, port: "e0" },
    ]);
    for (const address of ["192.0.2.1", "fe80::1"])
      rig.plane.share({ vlan: 1, address: addressToOctets(address), everywhere: true });
  });
  after(() => rig?.close());

  const FOR_GATEWAY = [packet(ANYCAST, "192.0.2.9", "198.51.100.9"), packet(ANYCAST, "fd00::9", "fd01::9")];

  it("gives the gateway's frames to the deputy, in XDP and in tc", async () => {
    duty({ deputy: PEERS[0] });
    for (const frame of FOR_GATEWAY) {
      for (const name of ["e0", "e1"]) await expectOut(name, frame, { k0: toPeer(frame) });
      assert.equal(rig.runXdp("e0", frame).verdict, XDP.redirect);
    }
  });

  it("never hands on what a peer has sent, and takes all once the deputy has left", async () => {
    const [frame] = FOR_GATEWAY;
    duty({ deputy: PEERS[0] });
    await expectOut("k0", byPeer(frame), { lan: addressedTo(OWN, frame) });
    await rig.apply(paired(PORTS, { peers: [] }));
    await expectOut("e0", frame, { lan: addressedTo(OWN, frame) });
    await rig.apply(paired(PORTS));
  });

  it("gives a packet for a router's own address to that router, whoever the deputy is", async () => {
    const owners = Array.from({ length: 300 }, (_, index) => [`fd02::${index + 1}`, PEERS[0]]);
    for (const [frame, address] of [
      [FOR_GATEWAY[0], "198.51.100.9"],
      [FOR_GATEWAY[1], "fd01::9"],
    ]) {
      duty({});
      rig.plane.gateways.writeOwners(new Map([...owners, [address, PEERS[0]]]));
      await expectOut("e0", frame, { k0: toPeer(frame) });
      await expectOut("k0", byPeer(frame), { lan: addressedTo(OWN, frame) });
      duty({ deputy: PEERS[0] });
      rig.plane.gateways.writeOwners(new Map([[address, null]]));
      await expectOut("e0", frame, { lan: addressedTo(OWN, frame) });
    }
    rig.plane.gateways.writeOwners(new Map());
  });

  it("copies a neighbour's answer to the deputy, and keeps one", async () => {
    const frame = addressedTo(ANYCAST, announcement(addressToOctets("fd00::9"), STATION));
    duty({ deputy: PEERS[0] });
    await expectOut("e0", frame, { lan: addressedTo(OWN, frame), k0: toPeer(frame) });
  });

  it("names the anycast MAC in router advertisements from a shared address alone", async () => {
    duty({});
    await expectOut("lan", advertisement(OWN, 600), { e0: advertisement(ANYCAST, 600) });
    await expectOut("lan", advertisement(OWN, 600, "fe80::2"), { e0: advertisement(OWN, 600, "fe80::2") });
  });

  it("holds back one farewell while another system routes, and all answers while it is mute", async () => {
    duty({ covered: true });
    await expectOut("lan", advertisement(OWN, 600), { e0: advertisement(ANYCAST, 600) });
    await expectOut("lan", advertisement(OWN, 0), {});
    await expectOut("lan", advertisement(OWN, 0), { e0: advertisement(ANYCAST, 0) });
    duty({ mute: true });
    for (const frame of [advertisement(OWN, 600), announcement(addressToOctets("fe80::1"), OWN)])
      assert.deepEqual((await rig.send("lan", frame)).drops, ["anycast-elsewhere"]);
  });

  describe("on a kernel that routes", () => {
    before(() => {
      sysctl("ipv4/conf/lan/forwarding", 1);
      for (const scope of ["all", "lan"]) sysctl(`ipv4/conf/${scope}/send_redirects`, 0);
      ip("address add 192.0.2.2/24 dev lan", `neighbour add 192.0.2.8 lladdr ${STATION} dev lan`);
    });
    const inTransit = (options = {}) => packet(OWN, "192.0.2.9", "192.0.2.8", options);

    it("sends routed packets and the gateway's own from the anycast MAC, and the system's own from its own", async () => {
      const sourceOut = async (name, frame, copies) =>
        readMac((await rig.send(name, frame, copies)).out.find((each) => each.name === "e0").frame, 6);
      const from = (address) => packet(STATION, address, "192.0.2.8", { source: OWN });
      for (const [anycastSource, mac] of [
        [false, OWN],
        [true, ANYCAST],
      ]) {
        duty({ anycastSource });
        assert.equal(await sourceOut("e1", inTransit(), 2), mac);
        assert.equal(await sourceOut("lan", from("192.0.2.1"), 1), mac);
        assert.equal(await sourceOut("lan", from("192.0.2.2"), 1), OWN);
      }
    });

    it("hands over what is sent to its own MAC to be routed, unless another system routed it there", async () => {
      duty({ deputy: PEERS[0], transit: true });
      const handed = { k0: toPeer(addressedTo(ANYCAST, inTransit())) };
      await expectOut("e0", inTransit(), handed);
      await expectOut("k0", byPeer(inTransit()), handed);
      const translated = packet(OWN, "192.0.2.9", "192.0.2.1");
      ip("address add 192.0.2.1/24 dev lan");
      await expectOut("e0", translated, { k0: toPeer(addressedTo(ANYCAST, translated)) });
      // An ICMP message of no known type, which the kernel does not answer.
      const local = packet(OWN, "192.0.2.9", "192.0.2.2", { protocol: 1, body: Buffer.alloc(40, 200) });
      await expectOut("e0", local, { lan: local });
      const { out } = await rig.send("k0", byPeer(inTransit({ source: ANYCAST })), 2);
      assert.deepEqual(out.map(({ name }) => name).sort(), ["e0", "lan"]);
    });
  });
});
