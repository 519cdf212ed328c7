import assert from "node:assert/strict";
import { execFileSync } from "node:child_process";
import { compileFilter } from "../../../../control/tools/capture/filter.js";
import { fileHeader, packetBlock } from "../../../../control/tools/capture/pcapng-writer.js";
import { encodeFrame } from "../../../bpf/support/frames.js";

const ENDS = { source: "02:00:00:00:00:01", destination: "02:00:00:00:00:02" };
const FRAMES = [4, 16].flatMap((octets) =>
  [null, 10].flatMap((tag) =>
    [53, 80, undefined].map((port, at) => {
      const ip = { source: Buffer.alloc(octets, 1 + at), destination: Buffer.alloc(octets, 9) };
      const flow = { ...ENDS, ip: { ...ip, sourcePort: port, destinationPort: 7 } };
      return encodeFrame({ flow, tag }, { payload: Buffer.alloc(40 * (at + 1), at) });
    }),
  ),
);
const EXPRESSIONS = [
  "udp port 53",
  "vlan 10 and ip6",
  "host 2.2.2.2 and not vlan",
  "greater 130",
  "portrange 50-60 or ip proto 253",
  "ip[2:2] - ((ip[0] & 0xf) << 2) > udp[0:2] / 2",
  "(ether[100] % 2) ^ 1 = 0",
  "ip[3] / ip[1] = 0 or ip6",
];

describe("capture filters", () => {
  /** A frame's time is its place in the list. */
  const file = Buffer.concat([
    fileHeader(["eth0"], 2000),
    ...FRAMES.map((frame, at) => {
      const time = BigInt(at) * 1_000_000_000n;
      return packetBlock({
        interface: 0,
        time,
        direction: "in",
        length: frame.length,
        frame,
        comment: "x",
        missed: at,
      });
    }),
  ]);

  for (const expression of EXPRESSIONS) {
    it(`choose the frames that tcpdump does for ${expression}`, () => {
      const options = { input: file, encoding: "utf8", stdio: "pipe" } as const;
      const lines = execFileSync("tcpdump", ["-n", "-tt", "-q", "-r", "-", expression], options);
      const theirs = [...lines.matchAll(/^(\d+)\.0+ /gm)].map(([, at]) => Number(at));
      const filter = compileFilter(expression);
      assert.ok(theirs.length > 0 && theirs.length < FRAMES.length);
      assert.deepEqual(
        FRAMES.flatMap((frame, at) => (filter(frame, frame.length) ? at : [])),
        theirs,
      );
    });
  }

  it("say what is wrong with an expression, and take none for an option", () => {
    for (const expression of ["udp prot 53", "-V"])
      assert.throws(() => compileFilter(expression), /the filter is not valid: .*syntax error/);
  });
});
