import assert from "node:assert/strict";
import fc from "fast-check";
import * as z from "zod";
import { decodeEthernet } from "../../../../control/base/wire/ethernet.js";
import { configSchema } from "../../../../control/config/schema.js";
import { describeChannelFrame } from "../../../../control/portal/channel/describe.js";
import { PortalFeatures } from "../../../../control/portal/features.js";
import { Fdb } from "../../../../control/switching/fdb.js";
import { Random } from "../../../../control/tools/sim/random.js";
import { FUZZ_RUNS } from "../fuzz.js";

const MACS = ["02:00:00:00:00:01", "02:00:00:00:00:02"];
const NOTES = { code: 9, schema: z.string() };

/** Two ends of a channel. `keys` are their `portal.key`. */
class Pair {
  now = 0;
  sent = [];

  constructor(keys = ["key", "key"], seed = 1) {
    this.keys = keys;
    this.random = new Random(seed);
    this.ends = [this.newEnd(0), this.newEnd(1)];
  }

  newEnd(side) {
    const portal = { protocol: "drcp", "peer-links": ["peer0"], key: this.keys[side] };
    const config = configSchema.parse({ portal });
    const settings = {
      config: config.portal,
      system: { priority: 1, mac: MACS[side] },
      random: this.random.next,
    };
    const end = new PortalFeatures(settings, new Fdb(config.fdb, this.now), this.now);
    const peers = [{ system: MACS[1 - side], via: "peer0" }];
    end.update(
      { lags: new Map(), foreignLags: new Map(), peers, channelPeers: peers, probes: [] },
      [],
      this.now,
    );
    return end;
  }

  deliver(side, frame) {
    const decoded = decodeEthernet(frame);
    if (decoded.ok) this.ends[side].receive(decoded.value, this.now);
  }

  /** `damage` gives the frames that arrive in place of those sent in one step. */
  run(duration, damage = (frames) => frames) {
    for (const end = this.now + duration; this.now < end; this.now += 5) {
      for (const side of [0, 1]) {
        const frames = this.ends[side].flush(this.now).map(({ frame }) => frame);
        if (side === 0) this.sent.push(...frames);
        for (const frame of damage(frames)) this.deliver(1 - side, frame);
      }
    }
  }

  write(note) {
    this.ends[0].board.publish(NOTES, note);
  }

  get note() {
    return this.ends[1].board.documents(NOTES).get(MACS[0]);
  }

  get counters() {
    return this.ends[1].view().channel.counters;
  }
}

describe("the portal channel", () => {
  it("brings the latest document through loss, duplicates, reordering and restarts", () => {
    const step = fc.record({
      length: fc.nat(40_000),
      pause: fc.nat(100),
      restart: fc.constantFrom(null, null, 0, 1),
    });
    const property = fc.property(fc.nat(), fc.array(step, { minLength: 1, maxLength: 5 }), (seed, steps) => {
      const pair = new Pair(undefined, seed);
      const { random } = pair;
      const damage = (frames) => random.shuffled([...frames, ...frames].filter(() => random.chance(0.5)));
      let note;
      for (const [place, { length, pause, restart }] of steps.entries()) {
        if (restart !== null) pair.ends[restart] = pair.newEnd(restart);
        pair.write((note = String(place).repeat(length)));
        pair.run(pause, damage);
      }
      pair.run(2100);
      assert.ok(pair.note === note);
      assert.ok(pair.sent.every((frame) => frame.length <= 14 + 1280));
    });
    fc.assert(property, { seed: 1, numRuns: 40 });
  });

  it("sends one frame a second when there is no news", () => {
    const pair = new Pair();
    pair.run(2500);
    pair.sent = [];
    pair.run(10_000);
    assert.equal(pair.sent.length, 10);
    assert.equal(describeChannelFrame(pair.sent[0].subarray(14)).summary, "contents, clock, fdb-position");
  });

  for (const keys of [
    ["key", "other"],
    [undefined, "key"],
    ["key", undefined],
  ]) {
    it(`takes nothing if the keys are ${keys[0]} and ${keys[1]}`, () => {
      const pair = new Pair(keys);
      pair.write("forged");
      pair.run(1000);
      assert.deepEqual([pair.note, pair.counters["in-pkts"]], [undefined, 0]);
      assert.ok(pair.counters["wrong-key"] > 0);
    });
  }

  it("takes no recording, also after a restart, and no frame that is sent back to its sender", () => {
    const pair = new Pair();
    pair.write("old");
    pair.run(100);
    const recording = [...pair.sent];
    pair.write("new");
    pair.run(100);
    for (const frame of recording) pair.deliver(1, frame);
    assert.deepEqual([pair.note, pair.counters.replayed], ["new", recording.length]);

    pair.ends[1] = pair.newEnd(1);
    for (const frame of recording) pair.deliver(1, frame);
    assert.deepEqual([pair.note, pair.counters["in-pkts"]], [undefined, 0]);

    const [last] = pair.sent.slice(-1);
    pair.deliver(0, Buffer.concat([last.subarray(6, 12), last.subarray(0, 6), last.subarray(12)]));
    assert.equal(pair.ends[0].view().channel.counters["wrong-key"], 1);
  });

  it("counts a document that it cannot read", () => {
    const pair = new Pair();
    pair.write({ not: "text" });
    pair.run(100);
    assert.deepEqual([pair.note, pair.counters["unreadable-documents"]], [undefined, 1]);
  });

  it("survives any message from a peer, and goes on working", () => {
    const pair = new Pair([undefined, undefined]);
    pair.run(100);
    const type = fc.constantFrom(
      "contents",
      "piece-request",
      "piece",
      "clock",
      "fdb-position",
      "fdb-synchronisation",
      "fdb-request",
    );
    const octet = fc.oneof(fc.nat(2), fc.nat(255));
    const property = fc.property(
      type,
      fc.array(octet, { maxLength: 40, size: "max" }),
      fc.nat(80),
      (type, octets, cut) => {
        pair.ends[0].channel.send(null, { type, body: Buffer.from(octets) });
        pair.run(5, (frames) => [...frames.map((frame) => frame.subarray(0, cut)), ...frames]);
        assert.equal(typeof describeChannelFrame(pair.sent.pop().subarray(14)).summary, "string");
      },
    );
    fc.assert(property, { seed: 1, numRuns: FUZZ_RUNS });
    pair.write("still here");
    pair.run(2100);
    assert.equal(pair.note, "still here");
    assert.ok(pair.counters.malformed > 0);
  });
});
