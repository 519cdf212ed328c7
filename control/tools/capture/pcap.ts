/** The classic pcap format: a file header, then a record header before each packet. */
import {
  BYTE_ORDERS,
  type ByteOrder,
  CaptureError,
  LinkType,
  LONGEST_PACKET,
  type Packet,
  type Source,
  take,
  takeNext,
} from "./packet.js";

const FILE_HEADER = 24;
const RECORD_HEADER = 16;
const MICROSECOND_MAGIC = 0xa1b2c3d4;
const NANOSECOND_MAGIC = 0xa1b23c4d;

/** The byte order of a pcap file that starts with these four octets, if one can. */
export function pcapByteOrder(magic: Buffer): ByteOrder | undefined {
  return BYTE_ORDERS.find((order) => [MICROSECOND_MAGIC, NANOSECOND_MAGIC].includes(order.u32(magic, 0)));
}

export function* readPcap(source: Source, order: ByteOrder): Generator<Packet> {
  const header = take(source, FILE_HEADER, "the file header");
  const version = order.u16(header, 4);
  if (version !== 2) throw new CaptureError(`pcap version ${version} is not supported`);
  const ticksPerMillisecond = order.u32(header, 0) === NANOSECOND_MAGIC ? 1e6 : 1e3;
  const linkType = order.u32(header, 20) & 0xffff; // The upper bits describe the FCS.

  for (let number = 1; ; number++) {
    const record = takeNext(source, RECORD_HEADER, `packet ${number}`);
    if (record === null) return;
    const captured = order.u32(record, 8);
    if (captured > LONGEST_PACKET) {
      throw new CaptureError(`the capture is damaged: packet ${number} claims ${captured} octets`);
    }
    yield {
      time: order.u32(record, 0) * 1000 + order.u32(record, 4) / ticksPerMillisecond,
      linkType,
      interface: null,
      frame: take(source, captured, `packet ${number}`),
      length: order.u32(record, 12),
    };
  }
}

/** A whole pcap file of Ethernet frames. Times are in milliseconds, and are kept to the microsecond. */
export function encodePcap(packets: Iterable<{ time: number; frame: Buffer }>): Buffer {
  const header = Buffer.alloc(FILE_HEADER);
  header.writeUInt32LE(MICROSECOND_MAGIC, 0);
  header.writeUInt16LE(2, 4);
  header.writeUInt16LE(4, 6);
  header.writeUInt32LE(LONGEST_PACKET, 16);
  header.writeUInt32LE(LinkType.ethernet, 20);

  const parts: Buffer[] = [header];
  for (const { time, frame } of packets) {
    const microseconds = Math.round(time * 1000);
    const record = Buffer.alloc(RECORD_HEADER);
    record.writeUInt32LE(Math.floor(microseconds / 1e6), 0);
    record.writeUInt32LE(microseconds % 1e6, 4);
    record.writeUInt32LE(frame.length, 8);
    record.writeUInt32LE(frame.length, 12);
    parts.push(record, frame);
  }
  return Buffer.concat(parts);
}
