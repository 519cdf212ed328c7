import assert from "node:assert/strict";
import { UPDATES_PER_PACKET } from "../../../../control/portal/fdb/packets.js";
import { encodeBody } from "../../../../control/protocols/mslacp/bodies.js";
import { describeMslacp } from "../../../../control/protocols/mslacp/describe.js";
import {
  type Credentials,
  decodePayload,
  encodePayload,
  openPayload,
} from "../../../../control/protocols/mslacp/frame.js";
import {
  type Body,
  Forced,
  MSLACP_GROUP,
  PACKET_TYPES,
} from "../../../../control/protocols/mslacp/packets.js";
import { Random } from "../../../../control/tools/sim/random.js";

const sender = { priority: 0x8000, mac: "02:00:00:00:00:01" };
const identity = { priority: 0x1234, mac: "02:00:00:00:00:aa" };
const stamp = { session: 0xf1e2_d3c4_b5a6, sequence: 0x1_0000_0002 };
const HMAC: Credentials = { authentication: "hmac", key: "secret" };
const PASSWORD: Credentials = { authentication: "password", key: "secret" };

const rank = { priority: 200, carrying: true, term: 3 };
const partner = { system: identity, key: 7, portPriority: 300, portNumber: 9, state: 0x3f };
const report = {
  index: 5,
  priority: 0x8001,
  status: { enabled: true, up: true, fullDuplex: true, speed: 25_000, pointToPoint: true },
  usable: true,
  distributing: false,
  assigned: { number: 1029, priority: 0x8001, forced: Forced.standby },
};
const update = { mac: "02:aa:00:00:00:01", vlan: 4094, mslag: 16383, moves: 0xffff_ffff };
const position = { stream: 0xfedc_ba98, sequence: 2 ** 40 };
const table = { type: "fdb-synchronisation", ...position, begins: true, ends: false } as const;
const flags = { solicit: true, goodbye: false, master: true, working: false, starting: true, channel: true };
const advert = { activeLinks: [1, 65535], readyLinks: 3, hearsPartner: true, fallback: "active" } as const;
const lacpduPort = { index: 5, systemPriority: 1, priority: 2, number: 3, actorState: 4, partnerState: 5 };

const BODIES: Body[] = [
  { type: "master-query" },
  { type: "master-query-reply", rank },
  { type: "key-error-reply", session: stamp.session },
  { type: "backup-master-query" },
  { type: "backup-master-query-reply" },
  { type: "query-acknowledgement" },
  { type: "master-claim", priority: 65535 },
  { type: "backup-master-claim", priority: 1 },
  { type: "master-hello", rank },
  { type: "backup-master-hello", priority: 9, ports: [report], maxLinks: 2 },
  { type: "slave-hello", priority: 9, ports: [report, { ...report, assigned: null }], maxLinks: null },
  { type: "configuration", kind: "basic", ports: [{ index: 5, number: 1029, key: 1, forced: 0x60 }] },
  { type: "configuration", kind: "lacpdu", ports: [lacpduPort] },
  { type: "partner-information", ports: [{ index: 5, partner }] },
  { ...table, updates: [update, { ...update, mslag: 0 }, { ...update, mslag: null }] },
  {
    type: "master-synchronisation",
    slaves: [
      {
        system: sender,
        ports: [
          { ...report, partner },
          { ...report, partner: null },
        ],
      },
    ],
  },
  { type: "master-change" },
  { type: "master-change-acknowledgement" },
  { type: "system-hello", ...flags, fdb: position, first: 1, last: 9, adverts: [{ id: 4, advert }] },
  { type: "fdb-request", stream: 1, missing: [0, 2 ** 47] },
  { type: "challenge", nonce: 2 ** 48 - 1 },
  { type: "challenge-reply", nonce: 1 },
];

function encode(body: Body, credentials: Credentials, ids = [7]): Buffer {
  const packets = ids.map((id) => ({ id, identity, body: encodeBody(body) }));
  return encodePayload({ sender, destination: MSLACP_GROUP, type: body.type, packets }, credentials, stamp);
}

function passes(bytes: Buffer, credentials: Credentials, destination = MSLACP_GROUP): boolean {
  const decoded = decodePayload(bytes);
  return decoded.ok && openPayload(bytes, decoded.value, destination, credentials) !== null;
}

describe("MSLACP packets", () => {
  it("come back as they were sent, for every type, bundled and padded", () => {
    assert.deepEqual([...new Set(BODIES.map(({ type }) => type))], PACKET_TYPES);
    for (const body of BODIES) {
      for (const credentials of [HMAC, PASSWORD]) {
        const decoded = decodePayload(Buffer.concat([encode(body, credentials, [7, 8]), Buffer.alloc(40)]));
        assert.ok(decoded.ok, body.type);
        assert.deepEqual(
          decoded.value.packets,
          [7, 8].map((id) => ({ sender, id, identity, body })),
        );
      }
    }
  });

  it("have the specification's header, with the true length", () => {
    const header = "01100020" + "8000020000000001" + "12340200000000aa" + "00070001" + "7365637265740000";
    assert.equal(encode({ type: "master-change" }, PASSWORD).toString("hex"), header);
  });

  it("lay out partner information, LACPDU configuration and FDB entries as the figures do", () => {
    const hex = (body: Body): string => encodeBody(body).toString("hex");
    assert.equal(
      hex({ type: "partner-information", ports: [{ index: 5, partner }] }),
      "00000001" + "00051234" + "02000000" + "00aa0007" + "012c0009" + "3f000000",
    );
    assert.equal(
      hex({ type: "configuration", kind: "lacpdu", ports: [lacpduPort] }),
      "01000001" + "00050001" + "00020003" + "04050000" + "00000000",
    );
    assert.ok(hex({ ...table, updates: [update] }).startsWith("0001ffe2" + "02aa0000" + "00013fff"));
  });

  it("are accepted with the figures' length of 0x00C0 only where the figures give it", () => {
    for (const body of BODIES) {
      const bytes = encode(body, PASSWORD).subarray(0, 32);
      bytes.writeUInt16BE(0xc0, 2);
      const code = bytes.readUInt8(1);
      assert.equal(decodePayload(bytes).ok, code <= 9 || code === 16 || code === 17, body.type);
    }
  });

  it("fit a full FDB Synchronisation in 1,400 octets", () => {
    const updates = Array.from({ length: UPDATES_PER_PACKET }, () => update);
    assert.ok(encode({ ...table, updates }, HMAC).length <= 1400);
  });

  it("fail authentication with another key, type or destination, or with any bit changed", () => {
    const bytes = encode({ type: "master-hello", rank }, HMAC, [1, 2]);
    assert.ok(passes(bytes, HMAC));
    assert.ok(!passes(bytes, { ...HMAC, key: "secret2" }));
    assert.ok(!passes(bytes, PASSWORD));
    assert.ok(!passes(bytes, HMAC, sender.mac));
    for (let bit = 0; bit < 8 * bytes.length; bit++) {
      const changed = Buffer.from(bytes);
      changed[bit >> 3] ^= 1 << (bit & 7);
      assert.ok(!passes(changed, HMAC), `bit ${bit}`);
    }
    const clear = encode({ type: "master-query" }, PASSWORD);
    assert.ok(passes(clear, PASSWORD));
    assert.ok(!passes(clear, HMAC) && !passes(clear, { ...PASSWORD, key: "secre" }));
  });

  it("show no key when described, nor in a Key Error Reply", () => {
    assert.ok(!encode({ type: "key-error-reply", session: null }, PASSWORD).includes("secret"));
    assert.deepEqual(describeMslacp(encode({ type: "master-claim", priority: 5 }, PASSWORD)), {
      ok: true,
      value: {
        type: "master-claim",
        "local-system-id": sender,
        authentication: "password",
        packets: [{ "mslag-id": 7, "mslag-system-id": identity, priority: 5 }],
      },
    });
  });

  it("never make the decoder throw, and what it accepts can be sent again", function () {
    const runs = Number(process.env.XLAG_FUZZ_RUNS ?? 5000);
    this.timeout(20_000 + runs);
    const random = new Random(1);
    const below = (limit: number): number => Math.floor(random.next() * limit);
    const seeds = BODIES.flatMap((body) => [encode(body, HMAC), encode(body, PASSWORD, [1, 2])]);
    let accepted = 0;
    for (let run = 0; run < runs; run++) {
      const seed = seeds[below(seeds.length)];
      const bytes = Buffer.from(run % 4 === 0 ? seed.subarray(0, below(seed.length)) : seed);
      for (let left = below(5); left > 0; left--) bytes[below(bytes.length)] = below(256);
      const decoded = decodePayload(bytes);
      if (!decoded.ok) continue;
      accepted++;
      openPayload(bytes, decoded.value, MSLACP_GROUP, HMAC);
      for (const { body } of decoded.value.packets) {
        const again = decodePayload(encode(body, PASSWORD));
        assert.deepEqual(again.ok && again.value.packets[0].body, body);
      }
    }
    assert.ok(accepted > runs / 10 && accepted < runs);
  });
});
