import assert from "node:assert/strict";
import { setTimeout as sleep } from "node:timers/promises";
import { isDeepStrictEqual } from "node:util";
import { BPDU_ADDRESS, LOOP_PROBE_ADDRESS, PVST_ADDRESS } from "../../control/base/model/guards.js";
import { encodeEthernet, EtherType } from "../../control/base/wire/ethernet.js";
import { BROADCAST_MAC } from "../../control/base/wire/mac.js";
import { encodePeerHeader } from "../../control/base/wire/peer-link.js";
import { MSLACP_GROUP } from "../../control/protocols/mslacp/packets.js";
import { encodeProbe, NO_CHALLENGE } from "../../control/switching/loops/probe.js";
import { encodeFrame } from "./support/frames.js";
import { PEER_LINKS, PORTS, Rig, until, XDP } from "./support/rig.js";
import { fromPeer, lag, paired, PEERS, single, standAlone, SYSTEM } from "./support/states.js";

const [A, B, UNKNOWN] = ["02:aa:00:00:00:0a", "02:aa:00:00:00:0b", "02:aa:00:00:00:0c"];
const MULTICAST = "01:00:5e:00:00:01";
const STRANGER = "02:00:00:00:00:99";

const frameTo = (destination, tag = null, envelope?) =>
  encodeFrame({ flow: { source: A, destination }, tag, envelope });
const names = ({ out }) => out.map(({ name }) => name).sort();
const guarded = (port, guard) => ({
  ...port,
  guard: { blocked: false, passesBpdus: false, bpduGuard: false, storm: {}, ...guard },
});

function probeOf(system, vlan, tag = null) {
  const from = { system, port: "a port with a long name", kind: "single", id: 0, exempt: false };
  const payload = encodeProbe(
    { from, vlan, stamp: 1, challenge: NO_CHALLENGE, blocked: false, closing: false },
    "key",
  );
  const header = { destination: LOOP_PROBE_ADDRESS, source: A, vlan: tag, etherType: EtherType.peerLink };
  return { payload, frame: encodeEthernet({ ...header, payload }) };
}

for (const [title, tc] of Object.entries({ XDP: [], tc: [...PORTS, ...PEER_LINKS] })) {
  describe(`the guards in ${title}`, function () {
    this.timeout(600_000);
    let rig;
    before(() => (rig = new Rig({ tc })));
    beforeEach(() => {
      rig.received();
      rig.taps.length = 0;
    });
    after(() => rig?.close());

    const tapOf = async (kind) => {
      await until(`a tap of ${kind}`, () => rig.taps.some((tap) => tap.kind === kind));
      return rig.taps.splice(0).find((tap) => tap.kind === kind);
    };

    /** Sends frames that each leave by e1 or are dropped. Returns how many left, and how long it all took. */
    async function burst(ingress, frame, count) {
      const dropped = () => Object.values(rig.plane.counters().drops).reduce((sum, each) => sum + each);
      const [before, began] = [dropped(), performance.now()];
      let passed = 0;
      for (let sent = 0; sent < count;) {
        for (let each = 0; each < 20; each++, sent++) rig.sockets.get(ingress).send(frame);
        await until("the burst", () => {
          passed += rig.received().filter(({ name }) => name === "e1").length;
          return passed + dropped() - before === sent;
        });
      }
      return { passed, seconds: (performance.now() - began) / 1000 };
    }

    /** Taps are rationed, and an earlier test may have spent the ration. */
    async function burstUntil(wanted, frame) {
      for (let round = 0; !rig.taps.some((tap) => isDeepStrictEqual(tap, wanted)); round++) {
        assert.ok(round < 1000, `no tap ${JSON.stringify(wanted)}`);
        await burst("e0", frame, 20);
        await sleep(5);
      }
    }

    it("pass an untagged BPDU, untagged, wherever one of its port's VLANs goes", async () => {
      const trunks = [single("e0", [10, 4094], null), single("e1", [4094], null), lag("lag", ["e2"])];
      await rig.apply(standAlone(...trunks, single("e3", [], 10), single("e4", [20], 1)));
      const bpdu = frameTo(BPDU_ADDRESS);
      const { out } = await rig.send("e0", bpdu, 3);
      assert.deepEqual(names({ out }), ["e1", "e2", "e3"]);
      for (const { frame } of out) assert.deepEqual(frame, bpdu);
      assert.deepEqual(names(await rig.send("e3", bpdu, 2)), ["e0", "e2"]);
      assert.deepEqual(names(await rig.send("e0", frameTo(BPDU_ADDRESS, 4094))), ["e1"]);
    });

    it("report a portal's frames on a port, and still flood those of MSLACP as a bridge would", async () => {
      await rig.apply(standAlone(single("e0", [10]), single("e1", [10])));
      const frameOf = (etherType, destination, vlan = null) =>
        encodeEthernet({ destination, source: A, vlan, etherType, payload: Buffer.alloc(60) });
      const [mslacp, drcp] = [
        frameOf(EtherType.mslacp, MSLACP_GROUP),
        frameOf(EtherType.drcp, "01:80:c2:00:00:03"),
      ];
      assert.deepEqual(names(await rig.send("e0", frameOf(EtherType.mslacp, MULTICAST))), ["e1"]);
      assert.deepEqual(names(await rig.send("e0", frameOf(EtherType.mslacp, MSLACP_GROUP, 10))), ["e1"]);
      rig.sockets.get("e1").send(drcp);
      await until("two strays", () => rig.strays.length >= 2);
      assert.deepEqual(rig.strays.splice(0), [
        { interface: "e0", header: mslacp.subarray(0, 14) },
        { interface: "e1", header: drcp.subarray(0, 14) },
      ]);
    });

    it("carry a BPDU's VLANs across a peer link, and refuse an envelope that only claims to", async () => {
      await rig.apply(paired([single("e0", [10, 20], null), single("e1", [30], null)]));
      const envelope = fromPeer("flood-gateways", { vlan: 10, bpduVlans: [10, 20] });
      const outgoing = { ...envelope, source: SYSTEM, destination: PEERS[0] };
      const bpdu = frameTo(BPDU_ADDRESS);
      assert.deepEqual((await rig.send("e0", bpdu)).out, [
        { name: "k0", frame: frameTo(BPDU_ADDRESS, null, outgoing) },
      ]);
      const incoming = frameTo(BPDU_ADDRESS, null, { ...envelope, vlan: 5, bpduVlans: [5, 30] });
      assert.deepEqual((await rig.send("k0", incoming)).out, [{ name: "e1", frame: bpdu }]);
      for (const damaged of [incoming.subarray(0, 200), frameTo(BROADCAST_MAC, null, envelope)])
        assert.deepEqual((await rig.send("k0", damaged)).drops, ["malformed"]);
    });

    it("drop and report BPDUs of any sort on a port with BPDU guard", async () => {
      await rig.apply(standAlone(guarded(lag("lag", ["e0"]), { bpduGuard: true }), single("e1")));
      for (const frame of [frameTo(BPDU_ADDRESS), frameTo(BPDU_ADDRESS, 10), frameTo(PVST_ADDRESS, 10)])
        assert.deepEqual((await rig.send("e0", frame)).drops, ["bpdu-guard"]);
      assert.deepEqual(await tapOf("bpdu"), { kind: "bpdu", port: "lag" });
      assert.deepEqual(names(await rig.send("e1", frameTo(BPDU_ADDRESS))), ["e0"]);
    });

    it("pass nothing through a blocked port but a few BPDUs", async () => {
      await rig.apply(standAlone(guarded(single("e0"), { blocked: true, passesBpdus: true }), single("e1")));
      rig.plane.writeFdb([{ mac: B, vlan: 1, port: "e0", static: false }]);
      for (const ingress of ["e0", "e1"])
        assert.deepEqual((await rig.send(ingress, frameTo(B))).drops, ["port-blocked"]);
      assert.deepEqual(names(await rig.send("e1", frameTo(BPDU_ADDRESS))), ["e0"]);
      const { passed, seconds } = await burst("e0", frameTo(BPDU_ADDRESS), 40);
      assert.ok(passed >= 1 && passed <= 3 + 10 * seconds, `${passed} in ${seconds} s`);
    });

    it("tap loop probes, and keep those that have come home", async () => {
      const ports = [single("e0"), single("e1"), guarded(single("e2"), { blocked: true })];
      const state = (more) => ({ ...paired(ports, more), loopProtection: true });
      const ends = async (ingress, frame) => {
        const count = () => rig.plane.counters().events["loop-probe"];
        const before = count();
        rig.sockets.get(ingress).send(frame);
        await until("the probe to end", () => count() > before);
        assert.deepEqual(rig.received(), []);
      };
      await rig.apply(state());
      const [own, peers] = [probeOf(SYSTEM, 1), probeOf(PEERS[0], 10, 10)];
      await ends("e0", own.frame);
      assert.deepEqual(await tapOf("probe"), { kind: "probe", port: "e0", tag: 0, payload: own.payload });
      await ends("e0", peers.frame);
      assert.deepEqual(await tapOf("probe"), { kind: "probe", port: "e0", tag: 10, payload: peers.payload });
      const envelope = fromPeer("flood-gateways");
      const payload = Buffer.concat([encodePeerHeader(envelope), own.frame]);
      await ends("k0", encodeEthernet({ ...envelope, vlan: null, etherType: EtherType.peerLink, payload }));
      assert.equal((await tapOf("probe")).port, `peer:${PEERS[0]}`);
      await rig.send("e2", own.frame);
      assert.equal((await tapOf("probe")).port, "e2");

      for (const { frame } of [probeOf(STRANGER, 1), probeOf(SYSTEM, 20)]) {
        assert.deepEqual(names(await rig.send("e0", frame, 2)), ["e1", "k0"]);
        await tapOf("probe");
      }
      await rig.apply(state({ carryNetwork: false }));
      assert.deepEqual(names(await rig.send("e0", peers.frame)), ["e1"]);
      await rig.apply(paired(ports));
      assert.deepEqual(names(await rig.send("e0", own.frame, 2)), ["e1", "k0"]);
    });

    it("point the daemon to a port and VLAN with many floods", async () => {
      await rig.apply({ ...standAlone(single("e0"), single("e1")), loopProtection: true });
      await burstUntil({ kind: "floods", port: "e0", vlan: 20 }, frameTo(UNKNOWN, 20));
    });

    const CLASSES = { broadcast: BROADCAST_MAC, multicast: MULTICAST, "unknown-unicast": UNKNOWN };
    for (const [name, destination] of Object.entries(CLASSES)) {
      it(`limit ${name} on a port, and nothing else`, async () => {
        const limited = guarded(lag(name, ["e0"]), { storm: { [name]: 1 } });
        await rig.apply(paired([limited, single("e1"), single("e2", [20], null)], { carryNetwork: false }));
        rig.plane.writeFdb([{ mac: B, vlan: 1, port: "e1", static: false }]);
        const { passed, seconds } = await burst("e0", frameTo(destination), 100);
        assert.ok(passed >= 1 && passed <= 2 + seconds, `${passed} in ${seconds} s`);
        const { drops, storms } = rig.plane.counters();
        assert.equal(drops[`storm-${name}`], 100 - passed);
        assert.deepEqual(storms, {
          [name]: { broadcast: 0, multicast: 0, "unknown-unicast": 0, [name]: 100 - passed },
        });
        await burstUntil({ kind: "storm", port: name, vlan: 1 }, frameTo(destination));

        const others = [B, BPDU_ADDRESS, PVST_ADDRESS, ...Object.values(CLASSES)].filter(
          (each) => each !== destination,
        );
        for (const other of others) assert.equal((await burst("e0", frameTo(other), 20)).passed, 20, other);
        assert.equal(
          (await burst("k0", frameTo(destination, null, fromPeer("flood-gateways")), 20)).passed,
          20,
        );
      });
    }

    it("let a tenth of a second's floods through at once, paying once for each", async () => {
      await rig.apply(standAlone(guarded(lag("burst", ["e0"]), { storm: { broadcast: 400 } }), single("e1")));
      assert.equal((await burst("e0", frameTo(BROADCAST_MAC), 40)).passed, 40);
    });

    if (tc.length === 0) {
      it("drop a storm in XDP, before it costs an skb", async () => {
        await rig.apply(standAlone(guarded(lag("early", ["e0"]), { storm: { broadcast: 1 } }), single("e1")));
        await until("XDP to drop", () => {
          rig.sockets.get("e0").send(frameTo(BROADCAST_MAC));
          return rig.runXdp("e0", frameTo(BROADCAST_MAC)).verdict === XDP.drop;
        });
      });
    }
  });
}
