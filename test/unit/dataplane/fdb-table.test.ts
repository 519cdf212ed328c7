import assert from "node:assert/strict";
import fc from "fast-check";
import { FdbTable } from "../../../control/dataplane/fdb-table.js";
import { constant, structType } from "../../../control/dataplane/layout.js";
import { addressKey } from "../../../control/model/fdb.js";
import { LIMITS } from "../../../control/model/limits.js";
import { readMac } from "../../../control/wire/mac.js";

const memory = () => [
  Buffer.alloc(8 * constant("FDB_FRONT_BUCKETS") * constant("FDB_FRONT_BUCKET_SIZE")),
  Buffer.alloc(constant("FDB_BUCKETS") * structType("fdb_bucket").size),
];
const newTable = () => new FdbTable(...memory(), 12345);
const contents = (table) => new Map(Array.from(table.all(), (entry) => [addressKey(entry), entry.slot]));

function sequential(number) {
  const octets = Buffer.of(2, 0, 0, 0, 0, 0);
  octets.writeUInt32BE(number, 2);
  return readMac(octets, 0);
}

describe("the FDB's table", () => {
  it("holds what was last set for each address", () => {
    const change = fc.record({
      mac: fc.nat(5).map(sequential),
      vlan: fc.constantFrom(1, 2, 4094),
      slot: fc.nat(3),
    });
    const property = fc.property(fc.array(change, { maxLength: 60 }), (changes) => {
      const [table, wanted] = [newTable(), new Map()];
      for (const { slot, ...address } of changes) {
        if (slot === 0) table.delete(address);
        else table.set(address, slot);
        if (slot === 0) wanted.delete(addressKey(address));
        else wanted.set(addressKey(address), slot);
      }
      assert.deepEqual(contents(table), wanted);
    });
    fc.assert(property, { seed: 1, numRuns: 25 });
  });

  it("makes room for a static entry when it is full", () => {
    const full = memory().map((bytes) =>
      bytes.fill(Buffer.of(0, 0, 0, 0, 0, 0, 1, constant("FDB_FIRST_CHOICE") >> 8)),
    );
    const [table, address] = [new FdbTable(...full, 1), { mac: sequential(7), vlan: 0 }];
    assert.equal(table.set(address, 5), false);
    assert.equal(table.set(address, 5, true), true);
    assert.deepEqual(table.slotsInUse(), new Set([1, 5]));
  });

  const PATTERNS = {
    "sequential addresses": (number) => ({ mac: sequential(number), vlan: 1 }),
    "the same addresses in every VLAN": (number) => ({
      mac: sequential(Math.floor(number / 4094)),
      vlan: 1 + (number % 4094),
    }),
  };
  for (const [pattern, addressOf] of Object.entries(PATTERNS)) {
    it(`finds room for all but a thousandth of the limit, with ${pattern}`, () => {
      const table = newTable();
      const stored = Array.from({ length: LIMITS.fdbEntries }, (_, number) => addressOf(number)).filter(
        (address) => table.set(address, 5),
      );
      assert.ok(stored.length > 0.999 * LIMITS.fdbEntries, `${stored.length} were stored`);
      const held = contents(table);
      assert.equal(held.size, stored.length);
      assert.ok(stored.every((address) => held.get(addressKey(address)) === 5));
    });
  }
});
