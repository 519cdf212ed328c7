import assert from "node:assert/strict";
import fc from "fast-check";
import { accept, reject } from "../../../../control/base/wire/decoded.js";
import { readMac } from "../../../../control/base/wire/mac.js";
import { UNSPECIFIED_ALGORITHM, ZERO_DIGEST } from "../../../../control/protocols/conversations/algorithm.js";
import { decodeMarker, encodeMarker } from "../../../../control/protocols/lacp/marker.js";
import { decodeLacpdu, encodeLacpdu, type Lacpdu } from "../../../../control/protocols/lacp/pdu.js";
import { decodeSlowPdu, slowFrame } from "../../../../control/protocols/lacp/slow-protocols.js";
import { backToBack } from "../../system/rig.js";

const numRuns = Number(process.env.XLAG_FUZZ_RUNS ?? 1000);

const octets = (length: number): fc.Arbitrary<Buffer> =>
  fc.uint8Array({ minLength: length, maxLength: length }).map((bytes) => Buffer.from(bytes));
const word = fc.nat(0xffff);
const mac = octets(6).map((bytes) => readMac(bytes, 0));
const digest = octets(16).map((bytes) => bytes.toString("hex"));
const plain = { noNullPrototype: true };
const portInfo = fc.record(
  {
    system: fc.record({ priority: word, mac }, plain),
    key: word,
    portPriority: word,
    portNumber: word,
    state: fc.nat(0xff),
  },
  plain,
);
const conversations = fc.record(
  { algorithm: fc.nat(0xffffffff), linkNumber: word, linkDigest: digest, serviceDigest: digest },
  plain,
);
const lacpdu = fc
  .record({
    actor: portInfo,
    partner: portInfo,
    collectorMaxDelay: word,
    conversations: fc.option(conversations),
  })
  .map((fields): Lacpdu => ({ ...fields, version: fields.conversations === null ? 1 : 2 }));
const marker = fc.record(
  { response: fc.boolean(), requesterPort: word, requesterSystem: mac, transaction: fc.nat(0xffffffff) },
  plain,
);

const END = {
  system: { priority: 1, mac: "02:00:00:00:00:09" },
  key: 2,
  portPriority: 3,
  portNumber: 4,
  state: 5,
};
const INFO = {
  algorithm: 0x0080c201,
  linkNumber: 7,
  linkDigest: "ab".repeat(16),
  serviceDigest: "cd".repeat(16),
};
const SAMPLE: Lacpdu = { version: 2, actor: END, partner: END, collectorMaxDelay: 0, conversations: INFO };

describe("the LACP and Marker codecs", () => {
  it("decode what they encode", () => {
    const property = fc.property(lacpdu, marker, (pdu, markerPdu) => {
      assert.deepEqual(decodeLacpdu(encodeLacpdu(pdu)), accept(pdu));
      assert.deepEqual(decodeMarker(encodeMarker(markerPdu)), accept(markerPdu));
    });
    fc.assert(property, { seed: 1, numRuns: 200 });
  });

  it("put the version 2 TLVs after the Collector TLV, in 110 octets", () => {
    const tlvs = `04060080c201 05140007${INFO.linkDigest} 0a12${INFO.serviceDigest} 0000 000000000000`;
    assert.equal(encodeLacpdu(SAMPLE).toString("hex", 58), tlvs.replaceAll(" ", ""));
  });

  it("skip the conversation masks of a long LACPDU", () => {
    const short = encodeLacpdu(SAMPLE);
    const masks = [131, 130, 130, 130].map((length, at) =>
      Buffer.alloc(length, Buffer.from([6 + at, length])),
    );
    const long = Buffer.concat([short.subarray(0, 84), ...masks, short.subarray(84)]);
    assert.deepEqual(decodeLacpdu(long), accept(SAMPLE));
  });

  it("read absent TLVs as Unspecified, and ignore what follows the terminator", () => {
    const bytes = Buffer.concat([encodeLacpdu({ ...SAMPLE, conversations: null }), Buffer.alloc(40, 4)]);
    const absent = {
      algorithm: UNSPECIFIED_ALGORITHM,
      linkNumber: 0,
      linkDigest: ZERO_DIGEST,
      serviceDigest: ZERO_DIGEST,
    };
    assert.deepEqual(decodeLacpdu(bytes), accept({ ...SAMPLE, conversations: absent }));
  });

  it("name what is wrong", () => {
    const good = encodeLacpdu(SAMPLE);
    assert.deepEqual(decodeSlowPdu(good.subarray(0, 57)), reject("truncated LACPDU"));
    assert.deepEqual(decodeSlowPdu(good.fill(19, 23, 24)), reject("wrong TLV length in LACPDU"));
    assert.deepEqual(decodeSlowPdu(Buffer.alloc(110, 2)), reject("wrong TLV length in Marker PDU"));
    assert.deepEqual(decodeSlowPdu(Buffer.alloc(0)), reject("illegal Slow Protocols subtype"));
  });

  it("survive damaged frames, and so does a system that hears them", function () {
    this.timeout(20_000 + 5 * numRuns);
    const { rig, a, names } = backToBack({ "port-algorithm": "c-vid" });
    const response = { response: true, requesterPort: 1, requesterSystem: a.mac, transaction: 1 };
    const seeds = [encodeLacpdu(SAMPLE), encodeLacpdu({ ...SAMPLE, version: 1 }), encodeMarker(response)];
    const edits = fc.array(fc.tuple(fc.nat(109), fc.nat(0xff)), { maxLength: 8 });
    const property = fc.property(fc.constantFrom(...seeds), edits, fc.nat(220), (seed, changes, length) => {
      const payload = Buffer.from(seed);
      for (const [at, value] of changes) payload[at] = value;
      const decoded = decodeSlowPdu(payload.subarray(0, length));
      assert.ok(decoded.ok || decoded.reason.length > 0);
      a.step({ kind: "frame", interface: "e0", frame: slowFrame(a.mac, payload).subarray(0, 14 + length) });
      rig.run(1);
      for (const { sent, notices } of rig.boxes) sent.length = notices.length = 0;
    });
    fc.assert(property, { seed: 2, numRuns });
    rig.run(10_000);
    assert.deepEqual(a.codes(...names), ["ok", "ok"]);
  });
});
