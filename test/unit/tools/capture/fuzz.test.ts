/** Damaged copies of good frames and files. XLAG_FUZZ_RUNS sets how many of each. */
import assert from "node:assert/strict";
import fc from "fast-check";
import { render } from "../../../../control/cli/show/lldp.js";
import { decodeLldpdu } from "../../../../control/protocols/lldp/decode.js";
import { asLines, asRecord, explainPackets } from "../../../../control/tools/capture/explain.js";
import { CaptureError } from "../../../../control/tools/capture/packet.js";
import { encodePcap } from "../../../../control/tools/capture/pcap.js";
import { readCapture } from "../../../../control/tools/capture/read.js";
import { alone } from "../../protocols/lldp/frames.js";
import { lldpSample, pcapngSample, SAMPLES } from "./samples.js";

const RUNS = { seed: 5, numRuns: Number(process.env.XLAG_FUZZ_RUNS ?? 2000), endOnFailure: true };
const DIALECTS = ["ieee", "2009-option-1", "2009-option-2"];
const LLDP = DIALECTS.map((dialect) => lldpSample(dialect));

function damaged(originals: Buffer[]): fc.Arbitrary<Buffer> {
  const place = fc.noBias(fc.nat(0xffff));
  const octet = fc.oneof(fc.noBias(fc.nat(255)), fc.constantFrom(0, 1, 4, 0x7f, 0xfe, 0xff));
  const edits = fc.array(fc.tuple(place, octet), { minLength: 1, maxLength: 6 });
  return fc
    .tuple(fc.constantFrom(...originals), edits, fc.oneof(fc.constant(null), fc.constant(null), place))
    .map(([original, changes, cut]) => {
      const bytes = Buffer.from(original);
      for (const [at, value] of changes) bytes[at % bytes.length] = value;
      return cut === null ? bytes : bytes.subarray(0, cut % bytes.length);
    });
}

/** Runs `check` on each input. Both verdicts must come up, or the damage is too light or too heavy to test much. */
function fuzz(inputs: fc.Arbitrary<Buffer>, check: (bytes: Buffer) => boolean): void {
  const verdicts = new Set<boolean>();
  fc.assert(
    fc.property(inputs, (bytes) => void verdicts.add(check(bytes))),
    RUNS,
  );
  assert.equal(verdicts.size, 2);
}

describe("fuzzing discovery and captures", function () {
  this.timeout(Math.max(60_000, RUNS.numRuns * 5));

  it("decodes or rejects any LLDPDU, with its DCBX and topology TLVs", () => {
    fuzz(damaged(LLDP.map((frame) => frame.subarray(14))), (payload) => {
      const pdu = decodeLldpdu(payload);
      assert.doesNotMatch(JSON.stringify(pdu), /\\u00[01]|[\x7f-\x9f]/);
      return pdu.ok;
    });
  });

  it("keeps the agent running, within its limits, on any frames", () => {
    const ports = DIALECTS.map((_, at) => `eth${at}`);
    const willing = { apply: true, pfc: { willing: true }, ets: { willing: true, recommend: {} } };
    const dcbx = Object.fromEntries(DIALECTS.map((dialect, at) => [`eth${at}`, { dialect, ...willing }]));
    const config = { lldp: { topology: { "device-type": "bridge" }, "max-neighbors": 2 }, dcbx };
    let { fabric, node } = alone(config, ports);
    let count = 0;
    fuzz(damaged(LLDP), (frame) => {
      if (++count % 1000 === 0) ({ fabric, node } = alone(config, ports));
      const port = `eth${count % 3}`;
      if (count % 2 === 0) for (const up of [false, true]) node.setLink(port, { up });
      node.receive(port, frame);
      fabric.run(100);
      const { neighbors, dcbx } = node.port(port);
      assert.ok(neighbors.length <= 2);
      if (count % 20 === 0) assert.doesNotMatch(render(node.view()), /[^\P{Cc}\n]/u);
      if (count % 100 === 0) node.restart();
      return dcbx?.pfc?.source === "peer";
    });
  });

  it("explains any frame", () => {
    fuzz(damaged(Object.values(SAMPLES)), (frame) => {
      const [found] = explainPackets([
        { time: 0, linkType: 1, interface: null, frame, length: frame.length },
      ]);
      if (found) assert.ok(asLines(found).length > 0 && asRecord(found).protocol === found.protocol);
      return found?.error === null;
    });
  });

  it("reads any file, or says what is wrong with it", () => {
    const frame = SAMPLES.marker.subarray(0, 34);
    fuzz(damaged([encodePcap([0, 1, 2].map((time) => ({ time, frame }))), pcapngSample(frame)]), (file) => {
      try {
        for (const explanation of explainPackets(readCapture(file))) asLines(explanation);
        return true;
      } catch (error) {
        if (!(error instanceof CaptureError)) throw error;
        return false;
      }
    });
  });
});
