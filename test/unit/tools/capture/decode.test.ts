import assert from "node:assert/strict";
import { mkdtempSync, readdirSync, rmSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { EtherType } from "../../../../control/base/wire/ethernet.js";
import { encodeUdpEnvelope } from "../../../../control/base/wire/udp-envelope.js";
import { decodeFile } from "../../../../control/cli/decode-file.js";
import { explainPackets } from "../../../../control/tools/capture/explain.js";
import { LinkType, type Packet } from "../../../../control/tools/capture/packet.js";
import { encodePcap } from "../../../../control/tools/capture/pcap.js";
import { publicCaptures } from "../../../support/tshark.js";
import { frameOf, hex, mandatory, tlv } from "../../protocols/lldp/frames.js";
import { ethernet, PASSWORD, SAMPLES } from "./samples.js";

function packet(frame: Buffer, rest: Partial<Packet> = {}): Packet {
  return { time: 0, linkType: LinkType.ethernet, interface: null, frame, length: frame.length, ...rest };
}

describe("xlag decode", () => {
  let folder: string;
  before(() => (folder = mkdtempSync(join(tmpdir(), "xlag-decode-"))));
  after(() => rmSync(folder, { recursive: true }));

  function fileOf(frames: Buffer[], cut = 0): string {
    const bytes = encodePcap(frames.map((frame) => ({ time: 1_700_000_000_123.456, frame })));
    writeFileSync(join(folder, "in.pcap"), bytes.subarray(0, bytes.length - cut));
    return join(folder, "in.pcap");
  }
  const text = (frames: Buffer[], json = false): string => [...decodeFile(fileOf(frames), json)].join("");
  const records = (frames: Buffer[]) =>
    text(frames, true)
      .trimEnd()
      .split("\n")
      .map((line) => JSON.parse(line));

  it("gives one JSON line for each control frame, numbered among all packets", () => {
    const found = records([ethernet(EtherType.ipv4, Buffer.alloc(46)), ...Object.values(SAMPLES)]);
    assert.deepEqual(
      found.map(({ frame, time, source, protocol, error }) => [frame, time, source.length, protocol, error]),
      Object.keys(SAMPLES).map((name, at) => [at + 2, 1_700_000_000.123456, 17, name, null]),
    );
    assert.doesNotMatch(JSON.stringify(found), /"[a-z]+[A-Z]\w*":/);
  });

  it("explains a UDP envelope, and passes over other UDP", () => {
    const envelope = encodeUdpEnvelope(SAMPLES["peer-link"].subarray(14), 0x2a001234, 26);
    const other = Buffer.from(envelope).fill(1, 22, 24);
    const frames = [envelope, other].map((each) => ethernet(EtherType.ipv4, each));
    const [plain, wrapped, ...rest] = records([SAMPLES["peer-link"], ...frames]);
    assert.deepEqual(wrapped.udp, { "source-address": "169.254.0.42", "source-port": 0xd234, dscp: 26 });
    assert.deepEqual([wrapped.header, wrapped.carried, rest], [plain.header, plain.carried, []]);
    assert.equal(wrapped.summary, `${plain.summary}, over UDP`);
  });

  it("explains the fields of each protocol", () => {
    const [lacp, marker, mslacp, lldp, peer] = records([
      SAMPLES.lacp,
      SAMPLES.marker,
      SAMPLES.mslacp,
      SAMPLES.lldp,
      SAMPLES["peer-link"],
    ]);
    assert.deepEqual(lacp.actor.state, [
      "lacp-activity",
      "aggregation",
      "synchronization",
      "collecting",
      "distributing",
    ]);
    assert.deepEqual([lacp.actor["port-number"], lacp.conversations.algorithm], [9, "c-vid"]);
    assert.deepEqual([marker.summary, marker["requester-port"]], ["response 44", 3]);
    const [drcp] = records([SAMPLES.drcp]);
    assert.deepEqual([drcp.goodbye, drcp.signed, drcp["hold-time"]], [true, true, 3]);
    assert.deepEqual([mslacp.vlan, mslacp.type, mslacp.packets[0].priority], [4000, "master-claim", 200]);
    assert.deepEqual([lldp["system-name"], lldp.dcbx.pfc.priorities, lldp.topology.level], ["a", [3], 0]);
    assert.deepEqual(
      [peer.header.kind, peer.header.target, peer.carried["ether-type"]],
      ["down", 5, "0x0806"],
    );
  });

  it("prints a headline and an outline", () => {
    const expected = [
      "1  2023-11-14T22:13:20.123Z  02:00:00:00:00:01 > 02:00:00:00:00:02  marker: response 44",
      "    response: true",
      "    requester-port: 3",
      "    requester-system: 02:00:00:00:00:01",
      "    transaction: 44",
    ];
    assert.equal(text([SAMPLES.marker]), `${expected.join("\n")}\n`);
  });

  it("never prints the password, even of a frame that does not decode", () => {
    assert.ok(SAMPLES.mslacp.includes(PASSWORD));
    const frames = [...SAMPLES.mslacp.keys()].map((at) => Buffer.from(SAMPLES.mslacp).fill(0xff, at, at + 1));
    const output = text([SAMPLES.mslacp, ...frames]) + text([SAMPLES.mslacp, ...frames], true);
    assert.ok(
      !output.includes(PASSWORD) &&
        !output.replaceAll(":", "").includes(Buffer.from(PASSWORD).toString("hex")),
    );
  });

  it("prints no control character from the wire", () => {
    const frame = frameOf(...mandatory(), tlv(5, "1b5d303b 07 0d c29b"));
    for (const json of [false, true])
      assert.doesNotMatch(text([frame], json).replaceAll("\n", ""), /\p{Cc}/u);
  });

  it("says why a frame does not decode, and when the capture cut it short", () => {
    const [cut] = explainPackets([packet(SAMPLES.lacp.subarray(0, 40), { length: 124 })]);
    assert.equal(cut?.error, "truncated LACPDU; the capture kept 40 of 124 octets");
  });

  it("reads stacked tags and Linux's cooked headers", () => {
    const payload = SAMPLES.marker.subarray(14);
    const framed = (linkType: number, header: string): Packet =>
      packet(Buffer.concat([hex(header), payload]), { linkType });
    const found = explainPackets([
      framed(LinkType.ethernet, "0180c2000002 020000000009 88a8 0064 8100 000a 8809"),
      framed(LinkType.linuxCooked, "0002 0001 0006 0200000000090000 8809"),
      framed(LinkType.linuxCooked2, "8809 0000 00000003 0001 02 06 0200000000090000"),
    ]);
    assert.deepEqual(
      [...found].map(({ source, vlan, summary }) => [source, vlan, summary]),
      [10, null, null].map((vlan) => ["02:00:00:00:00:09", vlan, "response 44"]),
    );
  });

  it("names the file and the cause of a fault, after the frames ahead of it", () => {
    const output = decodeFile(fileOf([SAMPLES.lacp, SAMPLES.lacp], 5), true);
    assert.match(output.next().value ?? "", /"frame":1/);
    assert.throws(() => output.next(), /in\.pcap: the capture is truncated: it ends inside packet 2/);
    assert.throws(() => [...decodeFile(join(folder, "none"), false)], /none: no such file/);
    assert.throws(() => [...decodeFile(folder, false)], /directory/);
    assert.throws(
      () => [...explainPackets([packet(SAMPLES.lacp, { linkType: 105 })])],
      /link type 105, not Ethernet/,
    );
  });

  it("decodes every control frame of the public captures", function () {
    const captures = publicCaptures(this);
    const lines = readdirSync(captures)
      .filter((name) => name.endsWith(".pcap"))
      .flatMap((name) => [...decodeFile(join(captures, name), true)]);
    assert.deepEqual(
      lines.filter((line) => !line.includes('"error":null')),
      [],
    );
    assert.deepEqual(
      new Set(lines.map((line) => JSON.parse(line).protocol)),
      new Set(["lacp", "lldp", "slow"]),
    );
  });
});
