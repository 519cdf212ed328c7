/** Numbered UDP frames. Their addresses belong to no host, so that no IP stack answers them. */
import { internetChecksum } from "../../../base/wire/checksum.js";
import { encodeEthernet, EtherType } from "../../../base/wire/ethernet.js";
import type { StreamPlan } from "./plan.js";

export interface Label {
  run: number;
  stream: number;
  sequence: number;
}

const IP_HEADER = 20;
const HEADERS = IP_HEADER + 8;
const MAGIC = 0x786c6167;
const LABEL = 16;
/** The packet that fills a 60-byte frame. */
export const SMALLEST_PACKET = 46;

export function numberedFrame(stream: StreamPlan, label: Label, vlan: number | null): Buffer {
  const flow = label.sequence % stream.flows;
  const packet = Buffer.alloc(stream.size);
  packet.set([
    0x45,
    0,
    stream.size >> 8,
    stream.size,
    0,
    0,
    0x40,
    0,
    1,
    17,
    0,
    0,
    192,
    0,
    2,
    1,
    192,
    0,
    2,
    2,
  ]);
  packet.writeUInt16BE(internetChecksum(packet.subarray(0, IP_HEADER)), 10);
  // Both ports vary, and not in step, since some partners hash by XOR and ignore the lowest bit.
  packet.writeUInt16BE(20_000 + ((flow * 7919) % 20_000), IP_HEADER);
  packet.writeUInt16BE(40_000 + ((flow * flow * 31 + label.stream) % 20_000), IP_HEADER + 2);
  packet.writeUInt16BE(stream.size - IP_HEADER, IP_HEADER + 4);
  [MAGIC, label.run, label.stream, label.sequence].forEach((word, at) =>
    packet.writeUInt32BE(word, HEADERS + 4 * at),
  );
  packet.fill(packet.subarray(HEADERS + 1, HEADERS + LABEL), HEADERS + LABEL);
  const { source, destination } = stream;
  return encodeEthernet({ source, destination, vlan, etherType: EtherType.ipv4, payload: packet });
}

/** Finds the label wherever it is, so that a frame which gained or lost a header counts as changed. */
export function labelOf(frame: Buffer): Label | null {
  const at = frame.indexOf("xlag", HEADERS);
  if (at < 0 || at + LABEL > frame.length) return null;
  return {
    run: frame.readUInt32BE(at + 4),
    stream: frame.readUInt32BE(at + 8),
    sequence: frame.readUInt32BE(at + 12),
  };
}
