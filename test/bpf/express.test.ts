import assert from "node:assert/strict";
import { addressKey } from "../../control/base/model/fdb.js";
import { forward } from "../../control/base/model/forward.js";
import { internetChecksum } from "../../control/base/wire/checksum.js";
import { encodeEthernet } from "../../control/base/wire/ethernet.js";
import { BROADCAST_MAC, isGroupMac, ZERO_MAC } from "../../control/base/wire/mac.js";
import { SLOWDOWN } from "../../control/tools/lab/wait.js";
import { encodeFrame, ipPacket, ipType, words } from "./support/frames.js";
import { Dice, randomArrival, randomFdb, randomState } from "./support/random-switch.js";
import { PATHS_OBJECT, PORTS, Rig, XDP } from "./support/rig.js";
import { fromPeer, host, lag, paired, PEERS, single, standAlone, SYSTEM } from "./support/states.js";

const STATES = Number(process.env.XLAG_EXPRESS_STATES ?? 60 / Math.min(SLOWDOWN, 4));
const FRAMES_PER_STATE = 150;
const LEFT_ALONE = XDP.aborted;

/** The express path takes every unicast frame but those that are relayed, or whose tag is not their VLAN's. */
function isOrdinary(state, ingress, { flow, tag, envelope }) {
  if (isGroupMac(flow.destination)) return false;
  // An inner C-tag on its way to a shared peer link needs a closer look.
  if (flow.cVid !== undefined && state.ports.some((each) => each.vlans?.sharedWithPeerLink)) return false;
  if (envelope !== undefined)
    return envelope.destination === SYSTEM && (tag ?? envelope.vlan) === envelope.vlan;
  const port = state.ports.find((each) => (each.members ?? [each]).some(({ name }) => name === ingress));
  return tag === null || port.vlans.tagged.includes(tag);
}

describe("the express path", function () {
  this.timeout(600_000);
  let rig;
  let object;
  before(() => {
    rig = new Rig({ hosts: { lan0: {} }, plain: ["e5"] });
    object = rig.load(PATHS_OBJECT);
  });
  after(() => {
    object?.close();
    rig?.close();
  });

  const run = (program, ingress, frame) => rig.runProgram(object.programFd(program), ingress, frame);
  function outcomeOf(program, ingress, frame) {
    const before = rig.rawCounters();
    const { verdict, data } = run(program, ingress, frame);
    return { verdict, data: data.toString("hex"), counted: rig.countedSince(before) };
  }

  /** Fails unless the express path leaves the frame alone, or does just what the general path does. */
  function compare(ingress, frame, context) {
    // The first frame from an address marks it as seen.
    run("general_alone", ingress, frame);
    const [general, express] = ["general_alone", "express_alone"].map((each) =>
      outcomeOf(each, ingress, frame),
    );
    const untouched = { verdict: LEFT_ALONE, data: frame.toString("hex"), counted: {} };
    assert.deepEqual(express, express.verdict === LEFT_ALONE ? untouched : general, context);
    return { general: general.verdict, express: express.verdict };
  }

  it("does what the general path does or nothing, and takes all ordinary unicast", async () => {
    const dice = new Dice(77_000_000);
    const taken = new Set();
    let state;
    for (let round = 0; round < STATES; round++) {
      await rig.apply((state = randomState(dice, state)));
      const fdb = new Map();
      const write = (changes) => {
        rig.plane.writeFdb(changes);
        for (const change of changes) fdb.set(addressKey(change), change.port === null ? undefined : change);
      };
      write(randomFdb(dice, state));
      const leaseHolds = dice.chance(90);
      rig.plane.renewLease(leaseHolds ? 3_600_000 : -1000);
      const system = { state, leaseHolds, lookup: (address) => fdb.get(addressKey(address)) };

      for (let count = 0; count < FRAMES_PER_STATE; count++) {
        const { ingress, frame } = randomArrival(dice, state);
        if (ingress === "lan0") continue;
        const { seen } = forward(system, ingress, frame);
        const learnable = seen !== null && !isGroupMac(seen.mac) && seen.mac !== ZERO_MAC;
        const learned = learnable && dice.chance(85);
        if (learned) write([{ ...seen, static: dice.chance(10) }]);
        const form = {
          priority: frame.tag === null ? 0 : dice.below(8),
          dscp: dice.below(64),
          syncVlan: state.portal.syncVlan,
          switched: state.tag,
          udpRoom: dice.one([0, Infinity]),
        };
        const bytes = encodeFrame(frame, { ...form, payload: dice.bytes(dice.one([18, 50, 1440, 1480])) });
        const context = JSON.stringify({ round, count, ingress, frame });

        // From a port, a source that only its gateway learns is always new, and takes the general path.
        const learnsNothing = seen === null && frame.envelope !== undefined;
        const { general, express } = compare(ingress, bytes, context);
        if (general === XDP.redirect && (learned || learnsNothing) && isOrdinary(state, ingress, frame)) {
          assert.equal(express, XDP.redirect, context);
          const [sent] = forward(system, ingress, frame).sent;
          taken.add(`${frame.envelope?.kind ?? "port"} to ${sent.frame.envelope?.kind ?? "port"}`);
        }
        const mangled = Buffer.from(dice.chance(30) ? bytes.subarray(0, 14 + dice.below(80)) : bytes);
        mangled[dice.below(Math.min(mangled.length, 80))] ^= 1 << dice.below(8);
        compare(ingress, mangled, `${context} as ${mangled.toString("hex")}`);
      }
    }
    const ways = [
      "port to port",
      "port to up",
      "port to unicast",
      "port to down",
      "up to port",
      "down to port",
    ];
    assert.deepEqual(
      [...ways, "unicast to port"].filter((way) => !taken.has(way)),
      [],
    );
  });

  it("agrees on the link, and on unfinished checksums, for every shape of IP packet", async () => {
    const [source, destination] = ["02:aa:00:00:00:01", "02:aa:00:00:00:02"];
    await rig.apply(standAlone(single("e4"), lag("lag", PORTS.slice(0, 4))));
    rig.plane.writeFdb(
      [1, 10].flatMap((vlan) => [
        { mac: source, vlan, port: "e4" },
        { mac: destination, vlan, port: "lag" },
      ]),
    );
    const dice = new Dice(78_000_000);
    const verdicts = new Set();
    for (let count = 0; count < 25 * STATES; count++) {
      const length = dice.one([4, 4, 16]);
      const header = {
        source: dice.bytes(length),
        destination: dice.bytes(length),
        protocol: dice.one([6, 17, 1]),
        fragment: dice.one([0, 0x4000, 0x4000, 0x2000, 9]),
        options: dice.chance(15) ? Buffer.alloc(8, 1) : undefined,
      };
      const segment = dice.bytes(dice.one([8, 17, 18, 20, 300]));
      const at = header.protocol === 6 ? 16 : 6;
      const sum = internetChecksum(header.source, header.destination, words(header.protocol, segment.length));
      if (at + 2 <= segment.length && dice.chance(40)) segment.writeUInt16BE(sum ^ 0xffff, at);
      const payload = ipPacket(header, segment);
      const frame = encodeEthernet({
        source,
        destination,
        vlan: dice.one([null, 10]),
        etherType: ipType(header.source),
        payload,
      });
      const { general, express } = compare("e4", frame, frame.toString("hex"));
      assert.equal(express, general === XDP.redirect ? XDP.redirect : LEFT_ALONE);
      verdicts.add(general);
    }
    assert.deepEqual([...verdicts].sort(), [XDP.pass, XDP.redirect]);
  });

  it("leaves alone a frame for a host interface that does not exist", () => {
    const [source, destination] = ["02:aa:00:00:00:01", "02:aa:00:00:00:02"];
    rig.plane.apply(standAlone(single("e0"), host("absent", 1)));
    rig.plane.writeFdb([
      { mac: source, vlan: 1, port: "e0" },
      { mac: destination, vlan: 1, port: "absent" },
    ]);
    const frame = encodeFrame({ flow: { source, destination }, tag: null });
    assert.deepEqual(compare("e0", frame), { general: XDP.drop, express: LEFT_ALONE });
  });

  describe("when all else is in order", () => {
    const [NEAR, FAR, BEHIND_LAG, NEW] = [1, 2, 3, 4].map((last) => `02:bb:00:00:00:0${last}`);
    const up = (vlan) => ({ source: BEHIND_LAG, tag: vlan, envelope: fromPeer("up", { origin: 7, vlan }) });
    const across = { source: FAR, envelope: fromPeer("unicast", { vlan: 10 }) };
    const verdictOn = ({
      from = "e0",
      source = FAR,
      destination = NEAR,
      tag = 10,
      envelope,
      syncVlan = 99,
    }) => {
      const frame = encodeFrame({ flow: { source, destination }, tag, envelope }, { syncVlan });
      return compare(envelope ? "k0" : from, frame).express;
    };

    beforeEach(async () => {
      const ports = [
        single("e0"),
        single("e1", [10, 30]),
        single("e2", [10], null),
        lag("lag", ["e3"], { id: 7 }),
      ];
      await rig.apply(paired(ports, { syncVlan: 99 }));
      rig.plane.renewLease(3_600_000);
      const entries = [
        ...[NEAR, BROADCAST_MAC, ZERO_MAC].map((mac) => ({ mac, port: "e1" })),
        ...[FAR, BEHIND_LAG].map((mac) => ({ mac, port: "lag" })),
      ];
      // A static source is no news on any port.
      rig.plane.writeFdb(
        entries.flatMap((entry) => [10, 30].map((vlan) => ({ ...entry, vlan, static: true }))),
      );
      for (const taken of [{}, { from: "e2" }, up(10), across]) assert.equal(verdictOn(taken), XDP.redirect);
    });

    const LEFT = {
      "a new source": { source: NEW },
      "a group source that the FDB has": { source: BROADCAST_MAC },
      "a zero source that the FDB has": { source: ZERO_MAC },
      "a broadcast from a group source": { source: BROADCAST_MAC, destination: BROADCAST_MAC },
      "a broadcast from a zero source": { source: ZERO_MAC, destination: BROADCAST_MAC },
      "a broadcast in a VLAN that its port lacks": { destination: BROADCAST_MAC, tag: 30 },
      "a link-local frame": { destination: "01:80:c2:00:00:0e" },
      "a group destination that the FDB has, from a peer": { ...across, destination: BROADCAST_MAC },
      "another sync VLAN": { ...across, syncVlan: 98 },
      "an up frame in a VLAN that its LAG lacks": up(30),
    };
    for (const [what, frame] of Object.entries(LEFT))
      it(`leaves alone ${what}`, () => assert.equal(verdictOn(frame), LEFT_ALONE));

    it("passes a broadcast to tc, even from a new source and to an address that the FDB has", () => {
      for (const source of [FAR, NEW])
        assert.equal(verdictOn({ source, destination: BROADCAST_MAC }), XDP.pass);
    });

    it("leaves alone an up frame, and a LAG's broadcast, once the lease has run out", () => {
      rig.plane.renewLease(-1000);
      assert.equal(verdictOn(up(10)), LEFT_ALONE);
      assert.equal(verdictOn({ from: "e3", destination: BROADCAST_MAC }), LEFT_ALONE);
    });

    it("never looks a frame up in VLAN 0, where the FDB has the peers", () => {
      rig.plane.writeFdb([{ mac: NEAR, vlan: 0, port: "e2", static: true }]);
      const hidden = { source: PEERS[0], tag: null };
      assert.equal(verdictOn({ ...hidden, from: "e2", destination: PEERS[0] }), LEFT_ALONE);
      assert.equal(verdictOn({ ...hidden, envelope: fromPeer("unicast", { vlan: 0 }) }), LEFT_ALONE);
    });
  });
});
