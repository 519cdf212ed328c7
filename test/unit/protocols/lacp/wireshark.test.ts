/** Our decoder and our PDUs against tshark. */
import assert from "node:assert/strict";
import { mkdtempSync, rmSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { accept } from "../../../../control/base/wire/decoded.js";
import { EtherType } from "../../../../control/base/wire/ethernet.js";
import { encodeMarker } from "../../../../control/protocols/lacp/marker.js";
import type { PortInfo } from "../../../../control/protocols/lacp/pdu.js";
import { decodeSlowPdu, slowFrame } from "../../../../control/protocols/lacp/slow-protocols.js";
import { encodePcap } from "../../../../control/tools/capture/pcap.js";
import { readCaptureFile } from "../../../../control/tools/capture/read.js";
import { publicCaptures, tsharkFields } from "../../../support/tshark.js";
import { backToBack } from "../../system/rig.js";

type Fields = Record<string, string | number>;

function endFields(side: string, end: PortInfo): Fields {
  return {
    [`lacp.${side}.sys_priority`]: end.system.priority,
    [`lacp.${side}.sysid`]: end.system.mac,
    [`lacp.${side}.key`]: end.key,
    [`lacp.${side}.port_priority`]: end.portPriority,
    [`lacp.${side}.port`]: end.portNumber,
    [`lacp.${side}.state`]: end.state,
  };
}

function ourFields(frame: Buffer): Fields {
  const decoded = decodeSlowPdu(frame.subarray(14));
  assert.ok(decoded.ok && decoded.value.kind !== "unknown");
  const { kind, pdu } = decoded.value;
  if (kind === "marker") {
    return {
      "marker.tlvType": pdu.response ? 2 : 1,
      "marker.requesterPort": pdu.requesterPort,
      "marker.requesterSystem": pdu.requesterSystem,
      "marker.requesterTransId": pdu.transaction,
    };
  }
  return {
    "lacp.version": pdu.version,
    ...endFields("actor", pdu.actor),
    ...endFields("partner", pdu.partner),
    "lacp.collector.max_delay": pdu.collectorMaxDelay,
  };
}

/** A remark of tshark's shows as a field that we lack. Returns the number of frames. */
function assertReadAlike(file: string): number {
  const ours = Array.from(readCaptureFile(file), ({ frame }) => ourFields(frame));
  const names = [...new Set(ours.flatMap(Object.keys)), "_ws.expert.message", "_ws.malformed"];
  const theirs = tsharkFields(file, "slow", names).map((fields) =>
    Object.fromEntries(
      Object.entries(fields).map(([name, [value]]) => [
        name,
        Number.isNaN(Number(value)) ? value : Number(value),
      ]),
    ),
  );
  assert.deepEqual(ours, theirs);
  return ours.length;
}

describe("LACP against tshark", function () {
  this.timeout(120_000);

  it("decodes a capture of two Cisco switches alike", function () {
    assert.equal(assertReadAlike(join(publicCaptures(this), "lacp-cisco.pcap")), 20);
  });

  it("takes another Slow Protocol for neither LACP nor an error", function () {
    const [{ frame }] = readCaptureFile(join(publicCaptures(this), "slow-ossp.pcap"));
    assert.deepEqual(decodeSlowPdu(frame.subarray(14)), accept({ kind: "unknown", subtype: 10 }));
  });

  it("sends LACPDUs and Marker Responses that draw no remark", () => {
    const { rig, a, b } = backToBack();
    const marker = { response: false, requesterPort: 3, requesterSystem: b.mac, transaction: 77 };
    a.step({ kind: "frame", interface: "e0", frame: slowFrame(b.mac, encodeMarker(marker)) });
    rig.run(3000);
    b.running = false;
    rig.run(8000);
    const frames = a.sent.filter(({ frame }) => frame.readUInt16BE(12) === EtherType.slow);
    const folder = mkdtempSync(join(tmpdir(), "xlag-lacp-"));
    try {
      const file = join(folder, "sent.pcap");
      writeFileSync(file, encodePcap(frames.map(({ at, frame }) => ({ time: at, frame }))));
      assert.ok(assertReadAlike(file) > 20);
    } finally {
      rmSync(folder, { recursive: true });
    }
  });
});
