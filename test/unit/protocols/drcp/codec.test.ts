import assert from "node:assert/strict";
import fc from "fast-check";
import { ETHERNET_HEADER } from "../../../../control/base/wire/ethernet.js";
import { describeDrcpdu } from "../../../../control/protocols/drcp/describe.js";
import { Inbox } from "../../../../control/protocols/drcp/inbox.js";
import { Outbox, type Parcel } from "../../../../control/protocols/drcp/outbox.js";
import {
  checkSignature,
  decodeDrcpdu,
  encodeDrcpdu,
  readItems,
  RECORD_ROOM,
} from "../../../../control/protocols/drcp/pdu.js";
import { encodeItem } from "../../../../control/protocols/drcp/record-codec.js";
import type { Item } from "../../../../control/protocols/drcp/records.js";
import {
  bitmapOf,
  FULL_VECTOR,
  hasBit,
  vectorText,
  vectorWhere,
} from "../../../../control/protocols/drcp/vector.js";
import { damaged, FUZZ_RUNS } from "../../portal/fuzz.js";
import { Rig, seeded } from "./rig.js";

const HEADER = {
  system: { priority: 0x8000, mac: "02:00:00:00:01:01" },
  portal: { priority: 1, mac: "02:00:00:00:00:aa" },
  stamp: { session: 0xa1, sequence: 2 },
  echo: { session: 0xb1, sequence: 3 },
  from: 4,
  to: 5,
  acknowledged: 6,
  neighbour: "02:00:00:00:01:02",
  holdTime: 6,
  ask: true,
  more: false,
  goodbye: false,
};

/** A chain whose frames hold every kind of record. */
function busyRig(): Rig {
  const map = { "gateway-map": [{ conversations: [10], systems: [2] }], vlans: [10, 11] };
  const rig = new Rig([1, 2, 3], (index) => ({ lags: { 1: index === 1 ? map : {}, 2: {} } })).form();
  rig.node(2).reload({ lags: { 1: {} } });
  return rig.run(10);
}

describe("DRCPDUs", () => {
  it("have the documented layout", () => {
    const item: Item = {
      kind: "gateway",
      lag: 5,
      other: true,
      value: { lastResort: true, enabled: FULL_VECTOR },
    };
    const expected = [
      "01 81",
      "0410 8000 020000000101 0001 0200000000aa",
      "0c33 01 0006 020000000102 0000000000a1 000000000002 0000000000b1 000000000003",
      "000000000004 000000000005 000000000006",
      "1c07 4005 01 00000fff",
      "0000",
    ];
    const bytes = encodeDrcpdu(HEADER, [encodeItem(item)], undefined);
    assert.equal(bytes.toString("hex"), expected.join("").replaceAll(" ", ""));
    assert.deepEqual(decodeDrcpdu(bytes), { ok: true, value: { ...HEADER, items: [item], signature: null } });
  });

  it("are 1280 octets when full and signed, and skip an unknown TLV", () => {
    const filler = (length: number): Buffer => {
      const tlv = Buffer.alloc(length);
      tlv.writeUInt16BE((40 << 10) | (length - 2));
      return tlv;
    };
    const bytes = encodeDrcpdu(HEADER, [filler(1000), filler(RECORD_ROOM - 1000)], "secret");
    const decoded = decodeDrcpdu(bytes);
    assert.ok(decoded.ok && checkSignature(decoded.value, "secret").ok);
    assert.deepEqual([bytes.length, decoded.value.items], [1280, []]);
  });

  it("fail their signature when any bit before it changes", () => {
    const bytes = encodeDrcpdu(
      HEADER,
      [encodeItem({ kind: "vlans", lag: 1, other: false, value: "" })],
      "secret",
    );
    for (let bit = 0; bit < 8 * (bytes.length - 2); bit++) {
      const copy = Buffer.from(bytes);
      copy.writeUInt8(copy.readUInt8(bit >> 3) ^ (1 << (bit & 7)), bit >> 3);
      const decoded = decodeDrcpdu(copy);
      assert.ok(!decoded.ok || !checkSignature(decoded.value, "secret").ok, `bit ${bit}`);
    }
  });

  it("of the standard's versions are refused by name", () => {
    for (const version of [1, 2]) {
      assert.match(JSON.stringify(decodeDrcpdu(Buffer.from([1, version, 0, 0]))), /another version/);
    }
  });

  it("carry every kind of record unchanged, and describe it", () => {
    const pdus = busyRig().node(1).pdusSince(0);
    const items = pdus.flatMap((pdu) => pdu.items);
    assert.equal(new Set(items.map(({ kind }) => kind)).size, 7);
    assert.deepEqual(readItems(Buffer.concat(items.map(encodeItem))), items);
    const text = JSON.stringify(pdus.map(describeDrcpdu));
    for (const part of ['"vlans":"10-11"', '"enabled":"0-4095"', '"algorithm":"c-vid"', '"withdrawn":true']) {
      assert.ok(text.includes(part), part);
    }
  });

  it("carry a vector as ranges or as a bitmap, whichever is shorter", () => {
    const numbers = fc.uniqueArray(fc.integer({ min: 0, max: 4095 }), { maxLength: 300, size: "max" });
    const property = fc.property(numbers, (members) => {
      const set = new Set(members);
      const vector = vectorWhere((id) => set.has(id));
      const bitmap = bitmapOf(vector);
      for (let id = 0; id < 4096; id++) if (hasBit(bitmap, id) !== set.has(id)) return false;
      return vector.length / 2 <= Math.min(512, 4 * set.size);
    });
    fc.assert(property, { seed: 1, numRuns: 50 });
    assert.equal(vectorText(vectorWhere((id) => id === 0 || (id >= 10 && id <= 13))), "0,10-13");
  });

  it(`never make the decoder throw, in ${FUZZ_RUNS} damaged ones`, function () {
    this.timeout(20_000 + FUZZ_RUNS);
    const random = seeded(1);
    const samples = busyRig().nodes.flatMap(({ sent }) =>
      sent.map(({ frame }) => frame.subarray(ETHERNET_HEADER)),
    );
    const outcomes = new Set<string>();
    for (let run = 0; run < FUZZ_RUNS; run++) {
      const decoded = decodeDrcpdu(damaged(samples, random));
      if (decoded.ok && run % 16 === 0) describeDrcpdu(decoded.value);
      outcomes.add(decoded.ok ? "ok" : decoded.reason);
    }
    assert.ok(outcomes.has("ok") && outcomes.size > 5 && outcomes.size < 20);
  });

  it("with damaged records from a real neighbour crash nothing, and a new session mends the state", function () {
    this.timeout(20_000 + FUZZ_RUNS);
    const random = seeded(2);
    const rig = busyRig();
    const records = ETHERNET_HEADER + 73;
    rig.checking = false;
    rig.passes = (_, frame) => {
      if (frame.length > records + 2) damaged([frame.subarray(records)], random).copy(frame, records);
      return true;
    };
    for (let run = 0; run < FUZZ_RUNS / 200; run++) {
      rig.node(run % 3).start();
      for (const node of rig.run(25).nodes) assert.equal(node.view.protocol, "drcp");
    }
    rig.passes = () => true;
    for (const node of rig.nodes) node.start();
    assert.ok(rig.run(5000).nodes.every(({ view }) => view.state === "formed"));
  });
});

describe("the record exchange", () => {
  const item = (lag: number, value: string | null): Item => ({ kind: "vlans", lag, other: false, value });
  const deliver = (inbox: Inbox, parcel: Parcel): boolean =>
    inbox.receive(parcel, readItems(Buffer.concat(parcel.records)));

  it("only ever shows a state that the sender was in, and ends on its last", () => {
    const random = seeded(3);
    const [outbox, inbox] = [new Outbox(), new Inbox()];
    const truth = new Map<number, string>();
    const summary = (entries: [number, unknown][]): string =>
      JSON.stringify(entries.sort(([a], [b]) => a - b));
    const received = (): string => summary(inbox.store.all().map(({ lag, value }) => [lag, value]));
    const states = new Set([summary([])]);
    for (let round = 0; round < 400; round++) {
      for (let change = round < 350 ? Math.floor(random() * 6) : 0; change > 0; change--) {
        const lag = 1 + Math.floor(random() * 12);
        const value = random() < 0.3 ? null : round.toString(16).padStart(4, "0").repeat(256);
        outbox.put(item(lag, value));
        if (value === null) truth.delete(lag);
        else truth.set(lag, value);
      }
      states.add(summary([...truth]));
      if (random() < 0.3) outbox.rewind();
      for (const parcel of outbox.take()) if (random() < 0.7) deliver(inbox, parcel);
      if (random() < 0.7) outbox.acknowledge(inbox.version);
      assert.ok(states.has(received()));
    }
    assert.equal(received(), summary([...truth]));
    assert.deepEqual(outbox.take(), []);
  });

  it("refuses more records than a portal can have", () => {
    const items = Array.from({ length: 6000 }, (_, lag) => item(lag + 1, ""));
    assert.equal(new Inbox().receive({ from: 0, to: 1, more: true }, items), false);
  });
});
