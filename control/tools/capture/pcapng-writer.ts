/** The blocks of a pcapng file, in little-endian order and with times in nanoseconds. */
import { u16, u32, u8 } from "../../kernel/linux/bytes.js";
import { LinkType } from "./packet.js";

const Block = { section: 0x0a0d0d0a, interface: 1, packet: 6 } as const;
const Option = { comment: 1, application: 4, name: 2, resolution: 9, flags: 2, dropCount: 4 } as const;
const BYTE_ORDER_MAGIC = 0x1a2b3c4d;
const NANOSECONDS = 9;
const DIRECTIONS = { in: 1, out: 2 } as const;

export interface WrittenPacket {
  /** The place of its interface among those that have been described. */
  interface: number;
  /** Nanoseconds since 1970. */
  time: bigint;
  direction: keyof typeof DIRECTIONS;
  length: number;
  frame: Buffer;
  comment: string | null;
  /** Frames that the capture has missed since the packet before. */
  missed: number;
}

function padded(bytes: Buffer): Buffer {
  return bytes.length % 4 === 0 ? bytes : Buffer.concat([bytes], (bytes.length + 3) & ~3);
}

function option(code: number, value: Buffer): Buffer {
  return Buffer.concat([u16(code), u16(value.length), padded(value)]);
}

/** It ends with the mark for the end of the options. */
function block(type: number, ...parts: Buffer[]): Buffer {
  const length = u32(16 + parts.reduce((sum, part) => sum + part.length, 0));
  return Buffer.concat([u32(type), length, ...parts, u32(0), length]);
}

/** The start of a file whose packets are from these Ethernet interfaces. */
export function fileHeader(interfaces: readonly string[], snap: number): Buffer {
  const unknownLength = Buffer.alloc(8, 0xff);
  const application = option(Option.application, Buffer.from("xlag capture"));
  return Buffer.concat([
    block(Block.section, u32(BYTE_ORDER_MAGIC), u16(1), u16(0), unknownLength, application),
    ...interfaces.map((name) =>
      block(
        Block.interface,
        u32(LinkType.ethernet, snap),
        option(Option.name, Buffer.from(name)),
        option(Option.resolution, u8(NANOSECONDS)),
      ),
    ),
  ]);
}

export function packetBlock(packet: WrittenPacket): Buffer {
  const { time, frame, comment, missed } = packet;
  return block(
    Block.packet,
    u32(packet.interface, Number(time >> 32n), Number(time & 0xffffffffn), frame.length, packet.length),
    padded(frame),
    option(Option.flags, u32(DIRECTIONS[packet.direction])),
    ...(comment === null ? [] : [option(Option.comment, Buffer.from(comment))]),
    ...(missed === 0 ? [] : [option(Option.dropCount, u32(missed >>> 0, Math.floor(missed / 2 ** 32)))]),
  );
}
