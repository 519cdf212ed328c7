import assert from "node:assert/strict";
import { internetChecksum } from "../../control/base/wire/checksum.js";
import { encodeEthernet, EtherType } from "../../control/base/wire/ethernet.js";
import { BROADCAST_MAC, readMac } from "../../control/base/wire/mac.js";
import { encodePeerHeader } from "../../control/base/wire/peer-link.js";
import { PacketSocket } from "../../control/kernel/linux/packet-socket.js";
import { SLOWDOWN } from "../../control/tools/lab/wait.js";
import { encodeFrame, ipPacket, udp, words } from "./support/frames.js";
import { Dice } from "./support/random-switch.js";
import { listed, Rig, until, XDP } from "./support/rig.js";
import {
  fromPeer,
  host,
  lag,
  paired,
  peerLink,
  PEERS,
  single,
  standAlone,
  SYSTEM,
} from "./support/states.js";

const FUZZ_RUNS = Number(process.env.XLAG_FUZZ_RUNS ?? 5000 / SLOWDOWN);
const [A, B, REMOTE] = ["02:aa:00:00:00:0a", "02:aa:00:00:00:0b", "02:aa:00:00:00:0c"];
const ADDRESSES = { source: Buffer.of(192, 0, 2, 1), destination: Buffer.of(192, 0, 2, 2) };

const frameTo = (destination, etherType, payload = Buffer.alloc(46), vlan = null) =>
  encodeEthernet({ destination, source: A, vlan, etherType, payload });
const names = ({ out }) => out.map(({ name }) => name).sort();

describe("the programs on fixture frames", function () {
  this.timeout(600_000);
  let rig;
  const state = (more) =>
    paired([single("e0"), lag("lag", ["e1", "e2", "e3"]), single("e4"), single("e5"), peerLink("k1")], more);

  before(() => (rig = new Rig({ mtu: 9000, plain: ["e5", "k1"], hosts: { lan0: {} } })));
  beforeEach(async () => {
    await rig.apply(state());
    rig.plane.renewLease(3_600_000);
    rig.plane.writeFdb([
      { mac: B, vlan: 1, port: "lag" },
      { mac: B, vlan: 10, port: "e4" },
      { mac: B, vlan: 20, port: "e5" },
      { mac: REMOTE, vlan: 1, port: `peer:${PEERS[0]}` },
    ]);
  });
  after(() => rig?.close());

  it("keep known unicast in XDP, unchanged", () => {
    for (const frame of [frameTo(B, 0x9000), frameTo(B, 0x9000, undefined, 10)]) {
      const { verdict, data } = rig.runXdp("e0", frame);
      assert.equal(verdict, XDP.redirect);
      assert.deepEqual(data, frame);
    }
  });

  it("put this header on a frame for a peer", () => {
    const { verdict, data } = rig.runXdp("e0", frameTo(REMOTE, 0x9000));
    assert.equal(verdict, XDP.redirect);
    assert.equal(data.toString("hex", 0, 26), "02000000000202000000000188b6120200000000000100000000");
    assert.deepEqual(data.subarray(26), frameTo(REMOTE, 0x9000));
  });

  it("hand link-local frames to the daemon, even on a closed port, and flood BPDUs", async () => {
    assert.deepEqual(names(await rig.send("e4", frameTo("01:80:c2:00:00:00", 38), 4)).length, 4);
    await rig.apply(paired([]));
    const control = [
      frameTo("01:80:c2:00:00:02", EtherType.slow),
      frameTo("01:80:c2:00:00:0e", EtherType.lldp),
      frameTo("01:80:c2:00:00:00", EtherType.lldp),
      frameTo("01:80:c2:00:00:0f", EtherType.ipv4),
    ];
    for (const frame of control) assert.equal(rig.runXdp("e0", frame).verdict, XDP.pass);
    assert.equal(rig.runXdp("e0", frameTo("01:80:c2:00:00:10", EtherType.ipv4)).verdict, XDP.drop);
  });

  it("send all fragments of a packet by one member, and spread whole packets", async () => {
    const memberFor = async (fragment, port) => {
      const packet = ipPacket({ ...ADDRESSES, fragment }, udp(port, 53, Buffer.alloc(24)));
      return names(await rig.send("e0", frameTo(B, EtherType.ipv4, packet)))[0];
    };
    const [fragments, whole] = [new Set(), new Set()];
    for (let port = 1; port <= 24; port++) {
      fragments.add(await memberFor(port % 2 ? 0x2000 : 185, port));
      whole.add(await memberFor(0x4000, port));
    }
    assert.equal(fragments.size, 1);
    assert.equal(whole.size, 3);
  });

  it("carry 9000-byte frames whole: unicast, flooded, and on and off a peer link", async () => {
    const payload = new Dice(1).bytes(9000);
    const unicast = frameTo(B, 0x9000, payload, 10);
    assert.deepEqual((await rig.send("e0", unicast)).out, [{ name: "e4", frame: unicast }]);

    const flood = frameTo(BROADCAST_MAC, 0x9000, payload, 10);
    const { out } = await rig.send("e0", flood, 4);
    assert.equal(out.length, 4);
    for (const { name, frame } of out) assert.deepEqual(frame.subarray(name === "k0" ? 26 : 0), flood);

    const carried = { flow: { source: REMOTE, destination: B }, tag: 10 };
    const arriving = encodeFrame({ ...carried, envelope: fromPeer("unicast", { vlan: 10 }) }, { payload });
    assert.deepEqual((await rig.send("k0", arriving)).out, [
      { name: "e4", frame: encodeFrame(carried, { payload }) },
    ]);
  });

  it("keep stacked tags in order on the way to a peer", async () => {
    const inner = Buffer.concat([words(20, EtherType.sTag, 30, 0x9000), Buffer.alloc(46)]);
    const frame = frameTo(BROADCAST_MAC, EtherType.cTag, inner, 10);
    const { out } = await rig.send("e0", frame, 4);
    for (const { name, frame: copy } of out) assert.deepEqual(copy.subarray(name === "k0" ? 26 : 0), frame);
  });

  it("reach a veth whose far end takes no XDP frames by tc, and say so", async () => {
    const result = await rig.send("e0", frameTo(B, 0x9000, undefined, 20));
    assert.deepEqual(names(result), ["e5"]);
    assert.ok(result.events.includes("passed-to-tc"));
    assert.equal(rig.plane.paths().e5.egress, "tc");
    assert.ok(
      rig.notices.some(({ subject, message }) => subject === "e5" && message.includes("falls back to tc")),
    );
  });

  it("leave to tc a packet whose checksum the sender has not finished", () => {
    const datagram = udp(1, 2, Buffer.alloc(24));
    const pseudoHeader = internetChecksum(
      ADDRESSES.source,
      ADDRESSES.destination,
      words(17, datagram.length),
    );
    const verdictWith = (checksum) => {
      datagram.writeUInt16BE(checksum, 6);
      return rig.runXdp("e0", frameTo(B, EtherType.ipv4, ipPacket(ADDRESSES, datagram))).verdict;
    };
    assert.equal(verdictWith(pseudoHeader ^ 0xffff), XDP.pass);
    assert.equal(verdictWith(pseudoHeader), XDP.redirect);
  });

  describe("on a peer link", () => {
    const bare = (kind, source, destination, vlan = null) => {
      const payload = encodePeerHeader(fromPeer(kind, { mask: 77 }));
      return encodeEthernet({ source, destination, vlan, etherType: EtherType.peerLink, payload });
    };
    const STRANGER = "02:00:00:00:00:77";

    for (const link of ["k0", "k1"]) {
      it(`answer probes on ${link} while the lease holds`, async () => {
        await rig.apply(state({ syncVlan: 99 }));
        const probe = bare("probe", STRANGER, SYSTEM, 99);
        assert.deepEqual((await rig.send(link, probe)).out, [
          { name: link, frame: bare("echo", SYSTEM, STRANGER, 99) },
        ]);
        assert.deepEqual((await rig.send(link, bare("probe", STRANGER, SYSTEM))).drops, ["wrong-sync-vlan"]);
        rig.plane.renewLease(-1000);
        assert.deepEqual((await rig.send(link, probe)).drops, ["lease-expired"]);
      });

      it(`echo a full-sized probe with flags on ${link}, and refuse once the lease has run out`, async () => {
        const framed = (kind, target, source, destination) => {
          const header = encodePeerHeader(fromPeer(kind, { target, mask: 77 }));
          const payload = Buffer.concat([header, Buffer.alloc(9030 - header.length, 1)]);
          return encodeEthernet({ source, destination, vlan: null, etherType: EtherType.peerLink, payload });
        };
        const answer = async () => (await rig.send(link, framed("probe", 1, STRANGER, SYSTEM))).out;
        assert.deepEqual(await answer(), [{ name: link, frame: framed("echo", 2, SYSTEM, STRANGER) }]);
        rig.plane.renewLease(-1000);
        assert.deepEqual(await answer(), [{ name: link, frame: framed("echo", 6, SYSTEM, STRANGER) }]);
      });

      it(`mark traffic for a frame from ${link} that is forwarded, and not for a probe`, async () => {
        const marks = [rig.plane.trafficMark("probes"), rig.plane.trafficMark("carrier")];
        const markedAfter = async (frame) => {
          await rig.send(link, frame);
          return marks.map((mark) => Atomics.exchange(mark, 0, 0));
        };
        const carried = (destination, kind) =>
          encodeFrame({ flow: { source: REMOTE, destination }, tag: null, envelope: fromPeer(kind) });
        rig.plane.writeFdb([{ mac: A, vlan: 1, port: "e0", static: false }]);
        await rig.apply(state({ style: "active-active" }));
        assert.deepEqual(await markedAfter(carried(A, "unicast")), [1, 1]);
        assert.deepEqual(await markedAfter(bare("probe", PEERS[0], SYSTEM)), [0, 0]);
        marks[0][0] = 1;
        assert.deepEqual(await markedAfter(carried(BROADCAST_MAC, "flood")), [1, 1]);
      });

      it(`mark a peer as heard on ${link} for any frame of its own`, async () => {
        const marks = ["k0", "k1"].map((each) => rig.plane.heardMark(each, PEERS[0]));
        const heardAfter = async (frame) => {
          for (const mark of marks) mark[0] = 0;
          await rig.send(link, frame);
          return marks.map(([mark]) => mark);
        };
        const carried = (destination, envelope) =>
          encodeFrame({ flow: { source: REMOTE, destination }, tag: null, envelope });
        const here = link === "k0" ? [1, 0] : [0, 1];
        rig.plane.writeFdb([{ mac: A, vlan: 1, port: "e0", static: false }]);
        await rig.apply(state({ style: "active-active" }));
        assert.deepEqual(await heardAfter(carried(A, fromPeer("unicast"))), here);
        assert.deepEqual(await heardAfter(carried(BROADCAST_MAC, fromPeer("flood"))), here);
        assert.deepEqual(await heardAfter(bare("probe", PEERS[0], SYSTEM)), here);
        assert.deepEqual(await heardAfter(bare("probe", STRANGER, SYSTEM)), [0, 0]);
      });
    }

    it("never let a carried frame pass for a control packet", async () => {
      await rig.apply(paired([host("lan0", 1)]));
      const socket = new PacketSocket({ interface: "k0" });
      try {
        const forged = frameTo(BROADCAST_MAC, EtherType.mslacp);
        const payload = Buffer.concat([encodePeerHeader(fromPeer("flood")), forged]);
        const frame = encodeEthernet({
          ...fromPeer("flood"),
          vlan: null,
          etherType: EtherType.peerLink,
          payload,
        });
        assert.deepEqual((await rig.send("k0", frame)).out, [{ name: "lan0", frame: forged }]);
        assert.deepEqual(socket.receive(8), [frame]);
      } finally {
        socket.close();
      }
    });

    for (const link of ["k0", "k1"]) {
      it(`share ${link} with the network, and let no inner tag pass for the sync VLAN's`, async () => {
        const vlans = { tagged: [10], native: 1, sharedWithPeerLink: true };
        const { portal } = paired([], { syncVlan: 99, carryNetwork: false, peers: [] });
        await rig.apply({ system: SYSTEM, portal, ports: [single("e0"), { ...peerLink(link), vlans }] });
        rig.plane.writeFdb([
          { mac: A, vlan: 1, port: "e0", static: true },
          { mac: B, vlan: 1, port: link },
        ]);
        const stacked = (vid) => frameTo(B, EtherType.cTag, Buffer.concat([words(vid, 0x9000)], 50), 1);
        assert.deepEqual((await rig.send("e0", stacked(99))).drops, ["vlan"]);
        assert.deepEqual(names(await rig.send("e0", stacked(98))), [link]);
        assert.deepEqual(names(await rig.send(link, frameTo(BROADCAST_MAC, 0x9000, undefined, 10))), ["e0"]);
        assert.deepEqual((await rig.send(link, frameTo(A, 0x9000, undefined, 99))).drops, [
          "not-encapsulated",
        ]);
        assert.deepEqual(names(await rig.send(link, bare("probe", STRANGER, SYSTEM, 99))), [link]);
      });
    }

    it("drop frames that have no envelope", async () => {
      assert.deepEqual((await rig.send("k0", frameTo(SYSTEM, EtherType.ipv4))).drops, ["not-encapsulated"]);
    });
  });

  it("find and mark addresses wherever a large FDB has put them (long)", () => {
    const many = Array.from({ length: 200_000 }, (_, number) => ({
      mac: readMac(words(0x0600, number >> 16, number & 0xffff), 0),
      vlan: 10,
      port: "e4",
    }));
    const refused = new Set(rig.plane.writeFdb(many));
    Array.from(rig.plane.sweepHits());
    // The last to be written are those most likely to have needed their last choice.
    const tried = [...many.slice(0, 50), ...many.slice(-1500)].filter((entry) => !refused.has(entry));
    for (const { mac } of tried) {
      const frame = (source, destination) => encodeFrame({ flow: { source, destination }, tag: 10 });
      assert.equal(rig.runXdp("e0", frame(A, mac)).verdict, XDP.redirect, mac);
      rig.runXdp("e4", frame(mac, A));
    }
    const macs = (addresses) => Array.from(addresses, ({ mac }) => mac).sort();
    assert.deepEqual(macs(rig.plane.sweepHits()), macs(tried));
    rig.plane.writeFdb(many.map((entry) => ({ ...entry, port: null })));
  });

  it("report a new source once for a burst of its frames", async () => {
    const source = "02:aa:00:00:00:ee";
    const frame = encodeEthernet({
      destination: B,
      source,
      vlan: 10,
      etherType: 0x9000,
      payload: Buffer.alloc(46),
    });
    rig.runXdp("e0", frame, 50);
    const reports = () => rig.sightings.filter(({ mac }) => mac === source);
    await until("a sighting", () => reports().length > 0);
    assert.deepEqual(reports()[0], { mac: source, vlan: 10, port: "e0" });
    assert.ok(reports().length < 25);
  });

  it("give every mangled frame a verdict, and every drop a name", () => {
    const dice = new Dice(7);
    const flow = {
      source: A,
      destination: B,
      sVid: 5,
      ip: { ...ADDRESSES, sourcePort: 1, destinationPort: 2 },
    };
    const v6 = { ...flow, ip: { ...flow.ip, source: dice.bytes(16), destination: dice.bytes(16) } };
    const seeds = [flow, v6, { source: A, destination: B, iSid: 9 }].flatMap((each) => [
      ["e0", encodeFrame({ flow: each, tag: null })],
      ["e1", encodeFrame({ flow: each, tag: 10 })],
      ["k0", encodeFrame({ flow: each, tag: 10, envelope: fromPeer("unicast", { vlan: 10 }) })],
    ]);
    const named = () => Object.values(rig.plane.counters().drops).reduce((sum, count) => sum + count);
    const before = named();
    let dropped = 0;
    for (let run = 0; run < FUZZ_RUNS; run++) {
      const noise = dice.bytes(12);
      const [name, seed] = seeds[noise[0] % seeds.length];
      const frame = Buffer.from(seed.subarray(0, noise[1] < 128 ? 14 + noise[1] : undefined));
      for (let at = 3; at < 3 + 2 * (noise[2] % 5); at += 2) frame[noise[at] % 96] = noise[at + 1];
      const { verdict, data } = rig.runXdp(name, frame);
      assert.ok(Object.values(XDP).includes(verdict), `verdict ${verdict} for ${frame.toString("hex")}`);
      if (verdict === XDP.drop) dropped++;
      if (verdict === XDP.pass) assert.deepEqual(data, frame);
    }
    assert.ok(dropped > 0);
    assert.equal(named() - before, dropped);
  });
});

describe("the programs on bursts", function () {
  this.timeout(600_000);
  let rig;
  before(() => (rig = new Rig()));
  after(() => rig?.close());

  it("keep floods and unicast apart when one batch holds both", async () => {
    await rig.apply(standAlone(single("e0"), single("e1"), single("e2", [1], null), single("e3", [], 30)));
    rig.plane.writeFdb([{ mac: B, vlan: 1, port: "e1" }]);
    rig.receiveInBatches("e0");
    const dice = new Dice(3);
    for (let round = 0; round < 20; round++) {
      const burst = Array.from({ length: 24 }, () => ({
        to: dice.one([B, BROADCAST_MAC]),
        payload: dice.bytes(46),
      }));
      const wanted = burst.flatMap(({ to, payload }) => [
        { name: "e1", frame: frameTo(to, 0x9000, payload) },
        ...(to === B ? [] : [{ name: "e2", frame: frameTo(to, 0x9000, payload, 1) }]),
      ]);
      rig.sockets.get("e0").sendBatch(burst.map(({ to, payload }) => frameTo(to, 0x9000, payload)));
      const out = [];
      await until("the burst", () => out.push(...rig.received()) >= wanted.length);
      assert.deepEqual(listed(out), listed(wanted));
    }
  });
});
