import assert from "node:assert/strict";
import fc from "fast-check";
import { readMac } from "../../../../control/base/wire/mac.js";
import { addressRecord, decodeHostSync, encodeHostSync } from "../../../../control/portal/gateway/codec.js";
import { SharedAddresses } from "../../../../control/portal/gateway/shared-addresses.js";

const FUZZ_RUNS = Number(process.env.XLAG_FUZZ_RUNS ?? 2000);
const GATEWAY = { vlan: 10, address: Buffer.of(192, 0, 2, 1) };
const OWN = { vlan: 10, address: Buffer.of(192, 0, 2, 2) };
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

describe("shared addresses", () => {
  function withPeers(restored = []) {
    const addresses = new SharedAddresses(restored);
    addresses.setOwn([GATEWAY, OWN]);
    addresses.setPeers([B, C]);
    return addresses;
  }

  it("are those that a peer has too, in the same VLAN", () => {
    const addresses = withPeers();
    assert.equal(addresses.hear(B, { ...OWN, vlan: 20 }, 0), false);
    assert.equal(addresses.hear("02:00:00:00:00:99", OWN, 0), false);
    assert.equal(addresses.hear(B, GATEWAY, 0), true);
    assert.equal(addresses.hear(B, GATEWAY, 1000), false);
    assert.deepEqual(addresses.shared(1000), [{ ...GATEWAY, everywhere: false }]);
  });

  it("are answered by one system only while every live peer lists them", () => {
    const addresses = withPeers();
    for (const peer of [B, C]) addresses.hear(peer, GATEWAY, 0);
    assert.equal(addresses.shared(3000)[0].everywhere, true);
    addresses.hear(B, GATEWAY, 3000);
    assert.equal(addresses.shared(4000)[0].everywhere, false);
    addresses.setPeers([B]);
    assert.equal(addresses.shared(4000)[0].everywhere, true);
  });

  it("outlast their peers and a restart, but not their removal", () => {
    const addresses = withPeers([GATEWAY]);
    addresses.setPeers([]);
    assert.deepEqual(addresses.shared(0), [{ ...GATEWAY, everywhere: true }]);
    addresses.setOwn([OWN]);
    addresses.setOwn([GATEWAY, OWN]);
    assert.deepEqual(addresses.shared(0), []);
  });
});
