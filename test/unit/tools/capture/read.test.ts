import assert from "node:assert/strict";
import { execFileSync } from "node:child_process";
import { mkdtempSync, rmSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { gzipSync } from "node:zlib";
import { CaptureError } from "../../../../control/tools/capture/packet.js";
import { encodePcap } from "../../../../control/tools/capture/pcap.js";
import { readCapture, readCaptureFile } from "../../../../control/tools/capture/read.js";
import { block, ethernet, pcapngSample, SAMPLES, words } from "./samples.js";

const frame = SAMPLES.lacp;
const PCAP = encodePcap([1.5, 2500].map((time) => ({ time, frame })));
const PCAPNG = pcapngSample(frame);

describe("reading captures", () => {
  it("reads what it writes, and editcap's conversions of that, across chunks of the file", function () {
    this.timeout(60_000);
    const folder = mkdtempSync(join(tmpdir(), "xlag-capture-"));
    try {
      const packets = Array.from({ length: 200 }, (_, at) => ({
        time: 1.7e12 + at * 250.25,
        frame: Buffer.alloc(at === 100 ? 200_000 : 61 + 7 * at, at),
      }));
      writeFileSync(join(folder, "ours"), encodePcap(packets));
      for (const [from, format] of [
        ["ours", "pcapng"],
        ["ours", "nsecpcap"],
        ["nsecpcap", "pcapng"],
      ] as const) {
        execFileSync("editcap", ["-F", format, join(folder, from), join(folder, format)]);
        for (const name of [from, format]) {
          const read = [...readCaptureFile(join(folder, name))].map(({ time, frame }) => ({ time, frame }));
          assert.deepEqual(read, packets);
        }
      }
    } finally {
      rmSync(folder, { recursive: true });
    }
  });

  it("reads a big-endian pcap", () => {
    const file = Buffer.concat([
      words(0xa1b2c3d4, 0x0002_0004, 0, 0, 65535, 1, 3, 4000, frame.length, 1000),
      frame,
    ]);
    assert.deepEqual(
      [...readCapture(file)],
      [{ time: 3004, linkType: 1, interface: null, frame, length: 1000 }],
    );
  });

  it("reads each kind of pcapng packet block, in several sections", () => {
    const section = [101_500, 102_000, null].map((time) => ({
      time,
      linkType: 1,
      interface: "swp1",
      frame,
      length: frame.length,
    }));
    assert.deepEqual([...readCapture(Buffer.concat([PCAPNG, PCAPNG]))], [...section, ...section]);
  });

  it("gives only whole packets of a file that is cut anywhere, and then says that it is truncated", () => {
    for (const [file, boundaries] of [
      [PCAP, 2],
      [PCAPNG, 5],
    ] as const) {
      let cleanEnds = 0;
      for (let length = 4; length < file.length; length++) {
        try {
          for (const packet of readCapture(file.subarray(0, length))) assert.deepEqual(packet.frame, frame);
          cleanEnds++;
        } catch (error) {
          assert.match(String(error), /the capture is truncated: it ends inside/);
        }
      }
      assert.equal(cleanEnds, boundaries);
    }
  });

  const faults: [Buffer, RegExp][] = [
    [Buffer.alloc(0), /the file is empty/],
    [Buffer.from("ab"), /not a pcap or pcapng capture/],
    [Buffer.from("lags:\n  server: {}\n"), /not a pcap or pcapng capture/],
    [gzipSync(gzipSync(PCAP)), /not a pcap or pcapng capture/],
    [Buffer.concat([gzipSync(PCAP).subarray(0, 10), PCAP]), /compression is damaged/],
    [words(0xa1b2c3d4, 0x0003_0000, 0, 0, 0, 1), /pcap version 3/],
    [Buffer.concat([PCAP, words(0, 0, -1, -1)]), /packet 3 claims 4294967295 octets/],
    [words(0x0a0d0d0a, 12, 12), /no byte-order mark/],
    [Buffer.concat([PCAPNG, words(6, 0, 0)]), /block 7 claims 0 octets/],
    [Buffer.concat([PCAPNG, words(6, 16, 0, 20)]), /two different lengths/],
    [Buffer.concat([PCAPNG, block(6, words(1, 0, 0, 0, 0))]), /names interface 1/],
    [Buffer.concat([PCAPNG, block(6, words(0, 0, 0, 99, 99))]), /too short for its contents/],
  ];
  for (const [file, message] of faults) {
    it(`says "${message.source}" of ${file.length} octets`, () => {
      assert.throws(
        () => [...readCapture(file)],
        (error) => error instanceof CaptureError && message.test(error.message),
      );
    });
  }
});

describe("xlag decode -", () => {
  it("reads a capture from stdin, gzipped or not", () => {
    const capture = encodePcap([{ time: 0, frame: ethernet(0x8809, Buffer.of(3)) }]);
    const decode = ["--import", "tsx", "control/cli/main.ts", "decode", "-"];
    for (const input of [capture, gzipSync(capture)])
      assert.match(execFileSync(process.execPath, decode, { input, encoding: "utf8" }), /slow: subtype 3/);
  }).timeout(120_000);
});
