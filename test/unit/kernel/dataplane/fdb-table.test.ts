import assert from "node:assert/strict";
import fc from "fast-check";
import { addressKey, entriesOf } from "../../../../control/base/model/fdb.js";
import { LIMITS } from "../../../../control/base/model/limits.js";
import { readMac } from "../../../../control/base/wire/mac.js";
import { Buckets, Mark, PORT } from "../../../../control/kernel/dataplane/fdb-buckets.js";
import { FdbTable } from "../../../../control/kernel/dataplane/fdb-table.js";
import { constant, structType } from "../../../../control/kernel/dataplane/layout.js";

const [FEWEST, MOST] = [constant("FDB_FEWEST_BUCKETS"), constant("FDB_MOST_BUCKETS")];
const memory = () => new ArrayBuffer(2 * MOST * structType("fdb_bucket").size);
const newTable = (size = { value: 0 }, bytes = memory()) => new FdbTable(bytes, size, 12345);
const VALUE_SHIFT = BigInt(constant("FDB_VALUE_SHIFT"));
const contents = (table) =>
  new Map(table.all().flatMap((batch) => entriesOf(batch).map((entry) => [addressKey(entry), batch.slot])));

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
    const full = new BigUint64Array(memory()).fill(1n << VALUE_SHIFT);
    const [table, address] = [newTable({ value: MOST }, full.buffer), { mac: sequential(7), vlan: 0 }];
    assert.equal(table.set(address, 5), false);
    assert.equal(table.set(address, 5, true), true);
    assert.deepEqual(table.slotsInUse(), new Set([1, 5]));
  });

  it("grows and shrinks with its addresses, and is found whole by the next daemon at every size", () => {
    const [size, bytes] = [{ value: 0 }, memory()];
    const table = newTable(size, bytes);
    const addresses = Array.from({ length: 20_000 }, (_, at) => ({
      mac: sequential(at),
      vlan: 1 + (at % 4094),
    }));
    const check = (held, buckets) => {
      assert.equal(size.value, buckets);
      assert.deepEqual(contents(newTable(size, bytes)), new Map(held.map((each) => [addressKey(each), 5])));
    };
    for (const address of addresses.slice(0, 2048)) table.set(address, 5);
    check(addresses.slice(0, 2048), FEWEST);
    for (const address of addresses) table.set(address, 5);
    check(addresses, 8 * FEWEST);
    for (const address of addresses.slice(100)) table.delete(address);
    assert.deepEqual([...table.sweep(Mark.hit)], []);
    check(addresses.slice(0, 100), FEWEST);
  });

  it("reports each mark once, also if it grows during the sweep", () => {
    const bytes = memory();
    const table = newTable({ value: 0 }, bytes);
    const addresses = Array.from({ length: 6000 }, (_, at) => ({ mac: sequential(at), vlan: 1 }));
    for (const address of addresses.slice(0, 2000)) table.set(address, 5);
    const entries = new BigUint64Array(bytes);
    entries.forEach((entry, at) => entry && (entries[at] |= BigInt(Mark.hit) << VALUE_SHIFT));
    const swept = [];
    for (const address of table.sweep(Mark.hit)) {
      if (swept.push(address.mac) === 1000) for (const each of addresses) table.set(each, 5);
    }
    assert.deepEqual(
      swept.sort(),
      addresses.slice(0, 2000).map(({ mac }) => mac),
    );
  });

  it("drops the second copy of an entry that a dead daemon was moving", () => {
    const [size, bytes] = [{ value: 0 }, memory()];
    const address = { mac: sequential(7), vlan: 4094 };
    newTable(size, bytes).set(address, 5);
    const buckets = new Buckets(bytes, size.value, 12345);
    const key = buckets.key(buckets.next(0, PORT));
    buckets.replace(key, 5, PORT, [1 << (constant("FDB_CHOICE_SHIFT") - 32)]);
    const next = newTable(size, bytes);
    next.delete(address);
    assert.deepEqual(next.all(), []);
  });

  const PATTERNS = {
    "sequential addresses": (number) => ({ mac: sequential(number), vlan: 1 }),
    "the same addresses in every VLAN": (number) => ({
      mac: sequential(Math.floor(number / 4094)),
      vlan: 1 + (number % 4094),
    }),
  };
  for (const [pattern, addressOf] of Object.entries(PATTERNS)) {
    it(`finds room for as many as the limit, with ${pattern}`, () => {
      const table = newTable();
      const stored = Array.from({ length: LIMITS.fdbEntries }, (_, number) => addressOf(number)).filter(
        (address) => table.set(address, 5),
      );
      assert.equal(stored.length, LIMITS.fdbEntries);
      const held = contents(table);
      assert.equal(held.size, stored.length);
      assert.ok(stored.every((address) => held.get(addressKey(address)) === 5));
    });
  }
});
