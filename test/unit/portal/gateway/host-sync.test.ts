import assert from "node:assert/strict";
import fc from "fast-check";
import { readMac } from "../../../../control/base/wire/mac.js";
import { addressRecord, decodeHostSync, encodeHostSync } from "../../../../control/portal/gateway/codec.js";
import { NeighbourNews } from "../../../../control/portal/gateway/neighbour-news.js";

const FUZZ_RUNS = Number(process.env.XLAG_FUZZ_RUNS ?? 2000);
const GATEWAY = { vlan: 10, address: Buffer.of(192, 0, 2, 1) };
const [B, C] = ["02:00:00:00:00:02", "02:00:00:00:00:03"];

const octets = (length) =>
  fc.uint8Array({ minLength: length, maxLength: length }).map((bytes) => Buffer.from(bytes));
const record = fc
  .record({
    kind: fc.constantFrom("address", "neighbour", "confirmed"),
    vlan: fc.nat(4094),
    mac: octets(6).map((bytes) => readMac(bytes, 0)),
    address: fc.oneof(octets(4), octets(16)),
  })
  .map((each) => ({ ...each }));

describe("host-sync messages", () => {
  it("have this layout", () => {
    assert.equal(
      encodeHostSync([addressRecord(GATEWAY)]).toString("hex"),
      `010000010004000a000000000000c0000201${"00".repeat(12)}`,
    );
  });

  it("decode to what was encoded, padding or not", () => {
    const property = fc.property(fc.array(record), fc.nat(40), (records, padding) => {
      const bytes = Buffer.concat([encodeHostSync(records), Buffer.alloc(padding)]);
      assert.deepEqual(decodeHostSync(bytes), { ok: true, value: records });
    });
    fc.assert(property, { seed: 1 });
  });

  it("give records or a reason when mangled", function () {
    this.timeout(600_000);
    const whole = encodeHostSync(fc.sample(record, { seed: 1, numRuns: 3 }));
    const property = fc.property(
      fc.nat(whole.length),
      fc.nat(whole.length - 1),
      fc.nat(255),
      (length, at, octet) => {
        const result = decodeHostSync(
          Buffer.from(whole)
            .fill(octet, at, at + 1)
            .subarray(0, Math.min(2 * length, whole.length)),
        );
        assert.ok(
          result.ok ? result.value.every(({ address }) => [4, 16].includes(address.length)) : result.reason,
        );
      },
    );
    fc.assert(property, { seed: 1, numRuns: FUZZ_RUNS });
  });
});

describe("news of neighbours", () => {
  const HOST = { vlan: 10, address: Buffer.of(192, 0, 2, 9) };

  it("is a new entry or another MAC, once", () => {
    const news = new NeighbourNews();
    const told = [B, B, C, null, C].map((mac) => news.isNews(HOST, mac));
    assert.deepEqual(told, [true, false, true, false, true]);
  });

  it("is not what was in the table at the start", () => {
    const news = new NeighbourNews();
    news.reset([{ ...HOST, mac: B }]);
    assert.equal(news.isNews(HOST, B), false);
  });

  it("does not go back to the peer that told it", () => {
    const news = new NeighbourNews();
    news.isNews(HOST, B);
    news.expect(HOST, C);
    assert.deepEqual(
      [B, C, B, C].map((mac) => news.isNews(HOST, mac)),
      [false, false, true, true],
    );
  });
});
