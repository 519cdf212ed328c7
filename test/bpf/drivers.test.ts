/** What the programs do for the sake of real NICs and their drivers. */
import assert from "node:assert/strict";
import { internetChecksum } from "../../control/base/wire/checksum.js";
import { encodeEthernet, EtherType } from "../../control/base/wire/ethernet.js";
import { BROADCAST_MAC } from "../../control/base/wire/mac.js";
import { encodePeerHeader } from "../../control/base/wire/peer-link.js";
import { decodeUdpEnvelope, encodeUdpEnvelope } from "../../control/base/wire/udp-envelope.js";
import { readDetours } from "../../control/kernel/dataplane/counters.js";
import { constant } from "../../control/kernel/dataplane/layout.js";
import { encodeFrame } from "./support/frames.js";
import { PATHS_OBJECT, Rig, XDP } from "./support/rig.js";
import { fromPeer, paired, peerLink, PEERS, single, SYSTEM } from "./support/states.js";

const [A, B, REMOTE] = ["02:aa:00:00:00:0a", "02:aa:00:00:00:0b", "02:aa:00:00:00:0c"];
const ADDRESSES = { source: Buffer.of(192, 0, 2, 1), destination: Buffer.of(192, 0, 2, 2) };
const toRemote = (sourcePort = 1) => ({
  source: A,
  destination: REMOTE,
  ip: { ...ADDRESSES, sourcePort, destinationPort: 4791 },
});

describe("the programs on real NICs", function () {
  this.timeout(600_000);
  let rig;
  let object;
  const apply = (portal) => rig.apply(paired([single("e0"), single("e1"), peerLink("k1")], portal));
  const slotOf = (name) => rig.plane.interfaces.slotOf(name);
  const placeOf = (name) => rig.plane.programs.state.field("interfaces").at(slotOf(name));
  const detours = (name) => readDetours(rig.plane.programs, slotOf(name));

  /** Runs a test with these fields in an interface's entry. */
  async function withEntry(name, fields, test) {
    const before = Object.fromEntries(Object.keys(fields).map((key) => [key, placeOf(name).get(key)]));
    placeOf(name).set(fields);
    try {
      await test();
    } finally {
      placeOf(name).set(before);
    }
  }
  const asNic = () => ({ flags: placeOf("e0").get("flags") & ~constant("INTERFACE_VETH") });

  before(() => {
    rig = new Rig({ plain: ["k1"] });
    object = rig.load(PATHS_OBJECT);
  });
  beforeEach(async () => {
    await apply({ udpRoom: 1518 });
    const places = { [A]: "e0", [B]: "e1", [REMOTE]: `peer:${PEERS[0]}` };
    rig.plane.writeFdb(
      Object.entries(places).flatMap(([mac, port]) =>
        [1, 10].map((vlan) => ({ mac, vlan, port, static: true })),
      ),
    );
  });
  after(() => {
    object?.close();
    rig?.close();
  });

  it("put these headers on a frame for a peer, with its priority", () => {
    const frame = encodeFrame({ flow: toRemote(), tag: 10 }, { priority: 3 });
    const { verdict, data } = rig.runXdp("e0", frame);
    assert.equal(verdict, XDP.redirect);
    const headers =
      /^0200000000020200000000010800 45600088000040004011....a9fe00..a9feff01 [c-f]...88b600740000/;
    assert.match([0, 14, 34].map((at, n) => data.toString("hex", at, [14, 34, 42][n])).join(" "), headers);
    assert.equal(internetChecksum(data.subarray(14, 34)), 0);
    assert.deepEqual(data.subarray(54), frame);
  });

  it("give flows their own source ports and addresses", () => {
    const envelopes = Array.from({ length: 64 }, (_, flow) =>
      decodeUdpEnvelope(rig.runXdp("e0", encodeFrame({ flow: toRemote(flow), tag: null })).data.subarray(14)),
    );
    assert.ok(new Set(envelopes.map(({ sourcePort }) => sourcePort)).size >= 62);
    assert.ok(new Set(envelopes.map(({ sourceAddress }) => sourceAddress)).size >= 48);
  });

  for (const link of ["k0", "k1"]) {
    it(`answer a trial on ${link}, and take no other message in a UDP envelope`, async () => {
      const header = (kind) => encodePeerHeader(fromPeer(kind, { mask: 77 }));
      const message = (kind) => {
        const payload = encodeUdpEnvelope(Buffer.concat([header(kind)], 1530), 1, 0);
        return encodeEthernet({ ...fromPeer(kind), vlan: null, etherType: EtherType.ipv4, payload });
      };
      const [{ name, frame }] = (await rig.send(link, message("trial"))).out;
      assert.deepEqual([name, frame.length], [link, 1572]);
      const echo = { source: SYSTEM, destination: PEERS[0], vlan: null, etherType: EtherType.peerLink };
      assert.deepEqual(
        frame.subarray(0, 26),
        encodeEthernet({ ...echo, payload: header("trial-echo") }).subarray(0, 26),
      );
      for (const kind of ["probe", "channel"])
        assert.deepEqual((await rig.send(link, message(kind))).drops, ["malformed"]);
    });
  }

  it("relay data in the UDP envelope, and a daemon's message never", async () => {
    await apply({ udpRoom: 1518, peers: PEERS.map((system, at) => ({ system, via: ["k1", "k0"][at] })) });
    for (const [kind, etherType] of [
      ["unicast", EtherType.ipv4],
      ["channel", EtherType.peerLink],
    ]) {
      const envelope = fromPeer(kind, { destination: PEERS[1] });
      const { out } = await rig.send("k1", encodeFrame({ flow: toRemote(), tag: null, envelope }));
      assert.deepEqual(
        out.map(({ name, frame }) => [name, frame.readUInt16BE(12)]),
        [["k0", etherType]],
      );
    }
  });

  it("pad a short frame for a NIC, whether it lost an envelope or a tag", async () => {
    const arp = { flow: { source: REMOTE, destination: A }, tag: null };
    const untagged = { flow: { source: B, destination: A }, tag: null };
    const [short, shortest] = [{ payload: Buffer.alloc(28, 1) }, { payload: Buffer.alloc(42, 1) }];
    await withEntry("e0", asNic(), () => {
      for (const [ingress, arriving, bare] of [
        ["k0", encodeFrame({ ...arp, envelope: fromPeer("unicast") }, short), encodeFrame(arp, short)],
        ["e1", encodeFrame({ ...untagged, tag: 1 }, shortest), encodeFrame(untagged, shortest)],
      ]) {
        const { verdict, data } = rig.runXdp(ingress, arriving);
        assert.deepEqual([verdict, data], [XDP.redirect, Buffer.concat([bare], 60)]);
      }
    });
  });

  it("leave to tc, untouched and counted, a frame with no room in front for an envelope", () => {
    const frame = encodeFrame({ flow: toRemote(), tag: null });
    const before = detours("e0")["no-headroom"];
    const { verdict, data } = rig.runProgram(object.programFd("without_headroom"), "e0", frame);
    assert.deepEqual([verdict, data], [XDP.pass, frame]);
    assert.equal(detours("e0")["no-headroom"], before + 1);
  });

  it("count a frame whose first buffer lacks its headers", () => {
    const frame = encodeFrame({ flow: toRemote(), tag: null }, { payload: Buffer.alloc(6000) });
    return withEntry("e0", asNic(), () => {
      assert.equal(rig.runProgram(object.programFd("with_short_buffer"), "e0", frame).verdict, XDP.pass);
      assert.deepEqual([detours("e0")["split-headers"], detours("e1")["split-headers"]], [1, 0]);
    });
  });

  it("count a frame that fits the MTU, but is longer than the driver takes from XDP", () =>
    withEntry("e1", { longest_xdp_frame: 1000 }, async () => {
      const frame = encodeFrame(
        { flow: { source: A, destination: B }, tag: null },
        { payload: Buffer.alloc(1200) },
      );
      const { out, events } = await rig.send("e0", frame);
      assert.deepEqual(out, [{ name: "e1", frame }]);
      assert.ok(events.includes("too-long-for-xdp"));
      assert.equal(detours("e1")["too-long"], 1);
    }));

  it("give the driver the sync tag outside the bytes, and the frame's priority", async () => {
    await apply({ syncVlan: 99 });
    const frame = encodeFrame({ flow: { source: A, destination: BROADCAST_MAC }, tag: 10 }, { priority: 5 });
    assert.deepEqual(await rig.handedToDriver(object, "k0", () => rig.send("e0", frame, 2)), {
      priority: 5,
      tci: (5 << 13) | 99,
    });
    assert.deepEqual(await rig.handedToDriver(object, "e1", () => rig.send("e0", frame, 2)), {
      priority: 5,
      tci: (5 << 13) | 10,
    });
  });
});
