import assert from "node:assert/strict";
import fc from "fast-check";
import { render } from "../../../../../control/cli/show/lldp.js";
import { configSchema } from "../../../../../control/config/schema.js";
import { PEER_WAIT } from "../../../../../control/protocols/lldp/dcbx/port.js";
import type { DcbxView } from "../../../../../control/protocols/lldp/dcbx/view.js";
import { decodeLldpdu } from "../../../../../control/protocols/lldp/decode.js";
import { readCaptureFile } from "../../../../../control/tools/capture/read.js";
import { publicCaptures } from "../../../../support/tshark.js";
import { type Node, pair } from "../fabric.js";
import { alone, frameOf, hex, mandatory, tlv } from "../frames.js";

const on = (eth0: object) => ({ dcbx: { eth0 } });

function dcbx(node: Node): DcbxView {
  const view = node.port().dcbx;
  assert.ok(view);
  return view;
}

function negotiated(a: object, b: object): ReturnType<typeof pair> {
  const link = pair(on(a), on(b));
  link.fabric.run(10_000);
  return link;
}

describe("DCBX: PFC", () => {
  const pfc = (willing: boolean, priority: number, rest = {}) => ({
    pfc: { willing, priorities: [priority], ...rest },
  });
  const higher = { "both-willing": "higher-mac-adopts" };
  const old = { dialect: "2009-option-1" };
  const cases: [string, object, object, number[]][] = [
    ["a willing port copies an unwilling one", pfc(true, 1), pfc(false, 2), [2, 2]],
    ["the same from the other end", pfc(false, 1), pfc(true, 2), [1, 1]],
    ["two unwilling ports keep their own", pfc(false, 1), pfc(false, 2), [1, 2]],
    ["of two willing ports the lower address adopts", pfc(true, 1), pfc(true, 2), [2, 2]],
    ["or the higher, when so configured", pfc(true, 1, higher), pfc(true, 2, higher), [1, 1]],
    ["the 2009 framework has no tie-break", { ...old, ...pfc(true, 1) }, { ...old, ...pfc(true, 2) }, [1, 2]],
  ];
  for (const [name, configA, configB, expected] of cases) {
    it(name, () => {
      const { a, b } = negotiated(configA, configB);
      assert.deepEqual(
        [a, b].flatMap((node) => dcbx(node).pfc?.priorities),
        expected,
      );
      assert.equal(/Mismatch/.test(render(a.view())), expected[0] !== expected[1]);
    });
  }

  it("is encoded as on real equipment", () => {
    const { fabric } = alone(on({ pfc: { priorities: [2, 4, 5], capability: 4 } }));
    assert.ok(fabric.sent[0]?.frame.includes(hex("fe06 0080c2 0b 04 34")));
  });

  it("returns to its own values when the neighbour times out, leaves, stops DCBX or is cut off", () => {
    const losses = [
      (b: Node) => (b.running = false),
      (b: Node) => b.step({ kind: "leave" }),
      (b: Node) => b.reconfigure({ lldp: { interfaces: ["eth0"] } }),
      (_: Node, a: Node) => a.setLink("eth0", { up: false }),
    ];
    for (const lose of losses) {
      const { fabric, a, b } = negotiated(pfc(true, 1), pfc(false, 2));
      lose(b, a);
      fabric.run(121_000);
      assert.deepEqual(
        [dcbx(a).pfc?.priorities, dcbx(a).pfc?.source, dcbx(a).pfc?.peer],
        [[1], "local", null],
      );
    }
  });

  for (const limit of [8, 1]) {
    it(`has no peer while there are several neighbours, with room for ${limit}`, () => {
      const { fabric, a } = pair(
        { ...on(pfc(true, 1)), lldp: { "max-neighbors": limit } },
        on(pfc(false, 2)),
      );
      fabric.run(10_000);
      a.receive("eth0", frameOf(...mandatory(1, 5)));
      assert.deepEqual([dcbx(a).peer, dcbx(a).pfc?.priorities], ["several", [1]]);
      fabric.run(5000);
      assert.deepEqual([dcbx(a).peer, dcbx(a).pfc?.priorities], ["present", [2]]);
    });
  }

  for (const dialect of ["ieee", "2009-option-1", "2009-option-2"]) {
    it(`shows each capability of a peer as it is configured, in the dialect ${dialect}`, () => {
      for (let capability = 1; capability <= 8; capability++) {
        const { a } = negotiated({ dialect, pfc: {} }, { dialect, pfc: { capability } });
        assert.equal(dcbx(a).pfc?.peer?.capability, capability);
        assert.equal(a.port().neighbors[0]?.dcbx.pfc?.capability, capability);
        assert.match(render(a.view()), new RegExp(`PFC capability +8 +${capability} `));
      }
    });

    it(`decodes a capability of 8 beside the ETS TLVs of the dialect ${dialect}`, () => {
      const { fabric } = alone(on({ dialect, pfc: {}, ets: {} }));
      assert.equal(decodeLldpdu(fabric.sent[0].frame.subarray(14)).value.dcbx.pfc.capability, 8);
    });
  }

  it("shows a ratified capability of 0 as 0, and ignores the bits that 2009 reserves", () => {
    const heard = (dialect: string, flags: string) => {
      const { node } = alone(on({ dialect, pfc: {} }));
      node.receive("eth0", frameOf(...mandatory(), tlv(127, `0080c2 0b ${flags} 00`)));
      return [dcbx(node).pfc?.peer?.capability, dcbx(node).pfc?.peer?.["macsec-bypass"]];
    };
    assert.deepEqual(heard("ieee", "00"), [0, false]);
    assert.deepEqual(heard("2009-option-1", "7b"), [3, false]);
  });

  it("refuses more classes than it can pause, counting priorities that share a class once", () => {
    const peer = { pfc: { priorities: [3, 4] } };
    const { a } = negotiated(pfc(true, 1, { capability: 1 }), peer);
    assert.deepEqual(
      [dcbx(a).pfc?.priorities, dcbx(a).pfc?.refused],
      [[1], "PFC on 2 classes, but the port can pause 1"],
    );
    assert.deepEqual(
      dcbx(negotiated({ ...pfc(true, 1, { capability: 1 }), ets: {} }, peer).a).pfc?.priorities,
      [3, 4],
    );
  });
});

describe("DCBX: ETS and applications", () => {
  const recommend = { "priority-classes": [0, 0, 0, 1], bandwidth: [40, 60] };

  it("lets each willing end follow the other's recommendation", () => {
    const { a, b } = negotiated(
      { ets: { willing: true, recommend } },
      { ets: { willing: true, recommend: { bandwidth: [10, 90] } } },
    );
    assert.deepEqual(dcbx(a).ets?.bandwidth, [10, 90, 0, 0, 0, 0, 0, 0]);
    assert.deepEqual(dcbx(b).ets?.["priority-classes"], [0, 0, 0, 1, 0, 0, 0, 0]);
    assert.deepEqual(dcbx(a).ets?.peer.operational?.bandwidth, [40, 60, 0, 0, 0, 0, 0, 0]);
  });

  it("adopts nothing when unwilling, nor from a peer that recommends nothing", () => {
    const { a, b } = negotiated({ ets: { willing: true, recommend } }, { ets: { bandwidth: [50, 50] } });
    assert.deepEqual([dcbx(a).ets?.source, dcbx(b).ets?.source], ["local", "local"]);
  });

  const invalid: [string, RegExp][] = [
    ["00000000 3228000000000000 0202000000000000", /totals 90%/],
    ["00000000 0000000000000000 0200000000000000", /totals 0%/],
    ["f0000000 6400000000000000 0200000000000000", /priority 0 maps to class 15/],
    ["00040000 6400000000000000 0200000000000000", /priority 3 maps to class 4, but the port has 4/],
    ["00000000 3200000032000000 0200000002000000", /class 4 has bandwidth/],
    ["00000000 6400000000000000 0207000000000000", /class 1 uses the algorithm 7/],
    ["00000000 6400000000000000 0201000000000000", /credit-based-shaper, which the port lacks/],
  ];
  for (const [tables, reason] of invalid) {
    it(`shows but does not adopt a recommendation: ${reason.source}`, () => {
      const { node } = alone(on({ ets: { willing: true, classes: 4, bandwidth: [70, 30] } }));
      node.receive("eth0", frameOf(...mandatory(), tlv(127, `0080c2 0a 00 ${tables}`)));
      assert.deepEqual(dcbx(node).ets?.bandwidth.slice(0, 2), [70, 30]);
      assert.deepEqual(dcbx(node).ets?.peer.recommended?.bandwidth, [...hex(tables).subarray(4, 12)]);
      assert.match(render(node.view()), reason);
      assert.match(node.notices.at(-1)?.message ?? "", reason);
    });
  }

  it("passes application priorities as information", () => {
    const [fcoe, roce] = [
      { selector: "ethertype", protocol: 0x8906, priority: 3 },
      { selector: "udp", protocol: 4791, priority: 5 },
    ];
    const { a } = negotiated({ applications: [fcoe] }, { applications: [roce] });
    assert.deepEqual(dcbx(a).applications, { entries: [fcoe], peer: [roce] });
    assert.match(render(a.view()), /Applications +ethertype:0x8906=3 +udp:4791=5 +ethertype:0x8906=3/);
  });

  it("reaches the values that the final configurations imply, after any reloads, restarts and cuts", () => {
    const share = fc.integer({ min: 1, max: 99 });
    const end = fc.record({ willing: fc.boolean(), own: share, offers: fc.option(share) });
    const step = fc.tuple(
      fc.nat(1),
      fc.constantFrom("reload", "reload", "restart", "cold", "flap"),
      end,
      fc.constantFrom(0, 1, 2, 900, 5000),
    );
    const dialects = fc.constantFrom("ieee", "2009-option-1", "2009-option-2", "2009-option-2");
    const property = fc.property(
      dialects,
      end,
      end,
      fc.array(step, { maxLength: 12 }),
      (dialect, first, second, script) => {
        const split = (percent: number) => ({ bandwidth: [percent, 100 - percent] });
        const config = ({ willing, own, offers }: typeof first) =>
          on({
            dialect,
            ets: { willing, ...split(own), ...(offers !== null && { recommend: split(offers) }) },
          });
        const ends = [first, second];
        const { fabric, a, b } = pair(config(first), config(second));
        for (const [side, action, next, pause] of script) {
          const node = side === 0 ? a : b;
          if (action === "reload") node.reconfigure(config((ends[side] = next)));
          if (action === "restart") node.restart();
          if (action === "cold") node.start();
          if (action === "flap") [false, true].forEach((up) => node.setLink("eth0", { up }));
          fabric.run(pause);
        }
        fabric.run(70_000);
        [a, b].forEach((node, side) => {
          const [mine, theirs] = [ends[side], ends[1 - side]];
          assert.equal(dcbx(node).ets?.bandwidth[0], (mine?.willing ? theirs?.offers : null) ?? mine?.own);
          assert.deepEqual(
            dcbx(node).ets?.peer.operational?.bandwidth,
            dcbx(side === 0 ? b : a).ets?.bandwidth,
          );
        });
      },
    );
    fc.assert(property, { seed: 9, numRuns: Number(process.env.XLAG_DCBX_RUNS ?? 200) });
  });
});

describe("DCBX with captured peers", () => {
  /** What a willing port makes of each LLDPDU. */
  function outcomes(file: string): DcbxView[] {
    const frames = [...readCaptureFile(file)].filter(({ frame }) => frame.readUInt16BE(12) === 0x88cc);
    return frames.map(({ frame }) => {
      const { node } = alone(on({ pfc: { willing: true }, ets: { willing: true } }));
      node.receive("eth0", frame);
      return dcbx(node);
    });
  }

  it("adopts their PFC priorities", function () {
    const adopted = outcomes(`${publicCaptures(this)}dcbx-pfc.pcap`).map(({ pfc }) => pfc?.priorities);
    assert.deepEqual(adopted, Array(4).fill([2, 4, 5]));
  });

  it("refuses their recommendations of class 15", function () {
    const views = outcomes(`${publicCaptures(this)}dcbx-ets.pcap`);
    assert.equal(views.length, 31);
    for (const { ets } of views) assert.match(ets?.refused ?? "adopted", /maps to class 15/);
  });
});

describe("DCBX: the NIC's values", () => {
  const wanted = (node: Node) => node.discovery.dcbWanted().get("eth0")?.pfc?.priorities;

  it("are wanted only with apply, and at once on an unwilling port", () => {
    assert.equal(alone(on({ pfc: { priorities: [1] } })).node.discovery.dcbWanted().size, 0);
    assert.deepEqual(wanted(alone(on({ apply: true, pfc: { priorities: [1] } })).node), [1]);
  });

  it("do not fall back while the link bounces, as a write may make it do", () => {
    const { fabric, a, b } = negotiated(
      { apply: true, pfc: { willing: true, priorities: [1] } },
      { pfc: { priorities: [2] } },
    );
    assert.deepEqual(wanted(a), [2]);
    fabric.cut([a, "eth0"], [b, "eth0"]);
    fabric.run(60_000);
    assert.deepEqual([wanted(a), dcbx(a).device?.reason], [undefined, "the link is down"]);
    fabric.connect([a, "eth0"], [b, "eth0"]);
    assert.deepEqual([wanted(a), dcbx(a).device?.reason], [undefined, "the peer has not spoken yet"]);
    fabric.run(1);
    assert.deepEqual(wanted(a), [2]);
  });

  it("are the configured ones when no peer speaks", () => {
    const { fabric, node } = alone(on({ apply: true, pfc: { willing: true, priorities: [1] } }));
    fabric.run(PEER_WAIT - 1);
    const { revision } = node.discovery;
    assert.equal(wanted(node), undefined);
    fabric.run(1);
    assert.deepEqual([wanted(node), node.discovery.revision > revision], [[1], true]);
  });
});

describe("DCBX configuration", () => {
  const faults: [object, RegExp][] = [
    [{ ets: { bandwidth: [50, 40] } }, /totals 90%/],
    [{ ets: { classes: 2, "priority-classes": [0, 2] } }, /priority 1 maps to class 2/],
    [{ ets: { recommend: { bandwidth: [1] } } }, /totals 1%/],
    [{ pfc: { priorities: [1, 2, 3], capability: 2 } }, /PFC on 3 classes/],
    [{ applications: [{ selector: "dscp", protocol: 64, priority: 1 }] }, /at most 63/],
    [{ ets: { bandwidth: [101] }, pfc: { priorities: [8] } }, /bandwidth/],
  ];
  for (const [port, message] of faults) {
    it(`refuses ${JSON.stringify(port)}`, () => assert.throws(() => configSchema.parse(on(port)), message));
  }

  it("reads its own normalised form", () => {
    const config = configSchema.parse(on({ pfc: {}, ets: { bandwidth: [30, 70], recommend: {} } }));
    assert.deepEqual(configSchema.parse(JSON.parse(JSON.stringify(config))), config);
  });
});
