import assert from "node:assert/strict";
import fc from "fast-check";
import { configSchema } from "../../../../control/config/schema.js";
import { decodeKeepalive, encodeKeepalive } from "../../../../control/portal/liveness/keepalive-codec.js";
import { type Judgement, NeighbourWatch } from "../../../../control/portal/liveness/neighbour-watch.js";
import { isPing } from "../../../../control/portal/liveness/ping.js";
import { type SideMember, whyOutvoted } from "../../../../control/portal/liveness/side.js";
import { seeded } from "../../protocols/drcp/rig.js";
import { damaged, FUZZ_RUNS } from "../fuzz.js";

const member = (rank: number): SideMember => ({
  system: `02:00:00:00:01:0${rank}`,
  rank,
  working: true,
  starting: false,
});

const MESSAGE = {
  ask: true,
  stance: "withdrawn",
  stamp: { session: 0xa1, sequence: 2 },
  echo: { session: 0xb1, sequence: 3 },
  side: [member(2)],
} as const;

class Watcher {
  readonly watch: NeighbourWatch;
  others: SideMember[];
  judgement?: Judgement;
  readonly sent: Buffer[] = [];

  constructor(
    readonly rank: 1 | 2,
    key: string | undefined,
  ) {
    const keepalive = { address: `2001:db8::${rank}`, peers: ["2001:DB8:0:0::1", "2001:db8:0::2"] };
    const { portal } = configSchema.parse({
      portal: { protocol: "mslacp", "peer-links": ["a"], key, keepalive },
    });
    assert.ok(portal);
    const system = { priority: 1, mac: member(rank).system };
    this.watch = new NeighbourWatch({ config: portal, system, random: seeded(rank) }, 0);
    this.others = [member(3 - rank)];
  }

  step(now: number, payloads: Buffer[] = []): Buffer[] {
    const { watch, rank, others } = this;
    for (const payload of payloads)
      watch.handle({ kind: "keepalive", from: `2001:db8::${3 - rank}`, payload }, now);
    this.judgement = watch.update(
      { rank, others, working: true, synchronised: others.length > 0, apart: false },
      now,
    );
    const sent = watch
      .flush(now)
      .flatMap((effect) => (effect.kind === "keepalive" && !isPing(effect.payload) ? [effect.payload] : []));
    this.sent.push(...sent);
    return sent;
  }

  get verdict(): string | undefined {
    return this.judgement?.verdicts.get(member(3 - this.rank).system);
  }
}

/** Runs both from time 0 to `end`, a millisecond a step. */
function pair(end: number, keys: (string | undefined)[] = ["secret", "secret"]): [Watcher, Watcher] {
  const [a, b] = [new Watcher(1, keys[0]), new Watcher(2, keys[1])];
  let inFlight: Buffer[] = [];
  for (let now = 0; now < end; now += now < 300 ? 1 : 50) inFlight = b.step(now, a.step(now, inFlight));
  return [a, b];
}

describe("the keepalive", () => {
  it("has the documented layout", () => {
    const expected =
      "784c4b41 01 01 01 01 0000000000a1 000000000002 0000000000b1 000000000003 020000000102 02 01";
    assert.equal(encodeKeepalive(MESSAGE, undefined).toString("hex"), expected.replaceAll(" ", ""));
    assert.deepEqual(decodeKeepalive(encodeKeepalive(MESSAGE, "k"), "k"), { ok: true, value: MESSAGE });
  });

  it("is slow while all is well, and knows an IPv6 address in any spelling", () => {
    const [a] = pair(10_000);
    assert.ok(a.sent.length < 30);
    assert.deepEqual(
      a.watch.view().keepalive.map(({ address, state }) => [address, state]),
      [["2001:db8::2", "forwarding"]],
    );
  });

  it("with pings filtered, asks five times in 15 ms once the peer link is silent, and then calls the system dead", () => {
    const [a] = pair(500);
    a.others = [];
    let asked = 0;
    for (let now = 500; now < 515; now = a.watch.deadline()) {
      asked += a.step(now).length;
      assert.deepEqual([a.verdict, a.judgement?.contested], ["asking", true]);
    }
    a.step(515);
    assert.deepEqual([asked, a.verdict, a.judgement?.contested], [5, "dead", false]);
  });

  it("does not count its own stall against the other system", () => {
    const [a] = pair(500);
    a.others = [];
    a.step(500);
    a.step(540);
    assert.equal(a.verdict, "asking");
    for (let now = 541; now < 550; now++) a.step(now);
    assert.equal(a.verdict, "dead");
  });

  it("takes neither a replay nor a packet that was in flight for a sign of life", () => {
    const [a, b] = pair(500);
    b.step(2000);
    a.others = [];
    for (let now = 2000; now < 2020; now++) a.step(now);
    a.step(2020, [...b.sent].reverse());
    assert.equal(a.verdict, "dead");
    a.step(2021, b.step(2021, a.sent.slice(-1)));
    assert.equal(a.verdict, "split-brain");
  });

  it("believes nothing under another key or none, and says why", () => {
    for (const [key, error] of [
      ["other", "portal.key differs"],
      [undefined, "only one end has portal.key"],
    ]) {
      const [peer] = pair(500, ["secret", key])[0].watch.view().keepalive;
      assert.deepEqual([peer?.state, peer?.error], ["silent", error]);
    }
  });

  it("carries a goodbye, which needs no verdict", () => {
    const [a, b] = pair(500);
    b.watch.handle({ kind: "leave" }, 500);
    a.step(500, b.step(500));
    a.others = [];
    a.step(501);
    assert.deepEqual([a.verdict, a.judgement?.contested], [undefined, false]);
  });

  it(`never makes the decoder throw, in ${FUZZ_RUNS} damaged packets`, function () {
    this.timeout(20_000 + FUZZ_RUNS);
    const random = seeded(1);
    const samples = [undefined, "k"].map((key) => encodeKeepalive(MESSAGE, key));
    let accepted = 0;
    for (let run = 0; run < FUZZ_RUNS; run++) {
      const bytes = damaged(samples, random);
      accepted += Number(decodeKeepalive(bytes, undefined).ok);
      if (decodeKeepalive(bytes, "k").ok) assert.deepEqual(bytes, samples[1]);
    }
    assert.ok(accepted > 0);
  });
});

describe("the split-brain rule", () => {
  it("lets exactly one of two sides win, and never one without working links against one with", () => {
    const traits = fc.record({ rank: fc.nat(3), working: fc.boolean(), starting: fc.boolean() });
    const side = (first: number): fc.Arbitrary<SideMember[]> =>
      fc
        .array(traits, { minLength: 1, maxLength: 3 })
        .map((list) => list.map((each, index) => ({ ...member(first + 2 * index), ...each })));
    const works = (members: SideMember[]): boolean => members.some(({ working }) => working);
    const property = fc.property(side(1), side(2), (a, b) => {
      assert.notEqual(whyOutvoted(a, b) === null, whyOutvoted(b, a) === null);
      if (works(a) && !works(b)) assert.equal(whyOutvoted(a, b), null);
    });
    fc.assert(property, { seed: 1, numRuns: 300 });
  });
});
