/** The pcapng format: sections of blocks, each section with its own byte order and interfaces. */
import {
  BYTE_ORDERS,
  type ByteOrder,
  CaptureError,
  type Packet,
  type Source,
  take,
  takeNext,
} from "./packet.js";

const BlockType = { section: 0x0a0d0d0a, interface: 1, oldPacket: 2, simplePacket: 3, packet: 6 } as const;
const InterfaceOption = { end: 0, name: 2, resolution: 9, offset: 14 } as const;
const BYTE_ORDER_MAGIC = 0x1a2b3c4d;
/** The type, the length, and the length again at the end. */
const BLOCK_FRAMING = 12;
const LONGEST_BLOCK = 16 << 20;
const MOST_INTERFACES = 65_536;

interface Block {
  number: number;
  type: number;
  order: ByteOrder;
  body: Buffer;
}

interface Interface {
  linkType: number;
  snapLength: number;
  name: string | null;
  ticksPerSecond: bigint;
  offsetSeconds: number;
}

export function isPcapng(magic: Buffer): boolean {
  return magic.readUInt32BE(0) === BlockType.section;
}

function damaged(block: number, fault: string): CaptureError {
  return new CaptureError(`the capture is damaged: block ${block} ${fault}`);
}

function* blocks(source: Source): Generator<Block> {
  let order: ByteOrder | undefined;
  for (let number = 1; ; number++) {
    const start = takeNext(source, BLOCK_FRAMING, `block ${number}`);
    if (start === null) return;
    if (isPcapng(start)) order = BYTE_ORDERS.find((each) => each.u32(start, 8) === BYTE_ORDER_MAGIC);
    if (order === undefined) throw damaged(number, "has no byte-order mark");
    const length = order.u32(start, 4);
    if (length < BLOCK_FRAMING || length > LONGEST_BLOCK || length % 4 !== 0) {
      throw damaged(number, `claims ${length} octets`);
    }
    const whole = Buffer.concat([start, take(source, length - BLOCK_FRAMING, `block ${number}`)]);
    if (order.u32(whole, length - 4) !== length) throw damaged(number, "has two different lengths");
    yield { number, type: order.u32(whole, 0), order, body: whole.subarray(8, -4) };
  }
}

function need(block: Block, length: number): void {
  if (block.body.length < length) throw damaged(block.number, "is too short for its contents");
}

function checkVersion(block: Block): void {
  need(block, 16);
  const version = block.order.u16(block.body, 4);
  if (version !== 1) throw new CaptureError(`pcapng version ${version} is not supported`);
}

function options(block: Block, start: number): Map<number, Buffer> {
  const { body, order } = block;
  const found = new Map<number, Buffer>();
  for (let at = start; at + 4 <= body.length && order.u16(body, at) !== InterfaceOption.end;) {
    const length = order.u16(body, at + 2);
    need(block, at + 4 + length);
    found.set(order.u16(body, at), body.subarray(at + 4, at + 4 + length));
    at += 4 + Math.ceil(length / 4) * 4;
  }
  return found;
}

function readInterface(block: Block): Interface {
  need(block, 8);
  const found = options(block, 8);
  const resolution = found.get(InterfaceOption.resolution)?.[0] ?? 6;
  const offset = found.get(InterfaceOption.offset);
  return {
    linkType: block.order.u16(block.body, 0),
    snapLength: block.order.u32(block.body, 4) || Infinity,
    name: found.get(InterfaceOption.name)?.toString().split("\0")[0] ?? null,
    ticksPerSecond: (resolution & 0x80 ? 2n : 10n) ** BigInt(resolution & 0x7f),
    offsetSeconds: offset?.length === 8 ? Number(block.order.i64(offset, 0)) : 0,
  };
}

function interfaceOf(block: Block, interfaces: readonly Interface[], index: number): Interface {
  const found = interfaces[index];
  if (found === undefined) throw damaged(block.number, `names interface ${index}, which is not described`);
  return found;
}

function readPacket(block: Block, interfaces: readonly Interface[]): Packet {
  const { body, order } = block;
  need(block, 20);
  const index = block.type === BlockType.oldPacket ? order.u16(body, 0) : order.u32(body, 0);
  const { linkType, name, ticksPerSecond, offsetSeconds } = interfaceOf(block, interfaces, index);
  const ticks = (BigInt(order.u32(body, 4)) << 32n) | BigInt(order.u32(body, 8));
  const end = 20 + order.u32(body, 12);
  need(block, end);
  return {
    time: offsetSeconds * 1000 + Number((ticks * 1_000_000n) / ticksPerSecond) / 1000,
    linkType,
    interface: name,
    frame: body.subarray(20, end),
    length: order.u32(body, 16),
  };
}

function readSimplePacket(block: Block, interfaces: readonly Interface[]): Packet {
  need(block, 4);
  const { linkType, name, snapLength } = interfaceOf(block, interfaces, 0);
  const length = block.order.u32(block.body, 0);
  const frame = block.body.subarray(4, 4 + Math.min(length, snapLength));
  return { time: null, linkType, interface: name, frame, length };
}

export function* readPcapng(source: Source): Generator<Packet> {
  let interfaces: Interface[] = [];
  for (const block of blocks(source)) {
    switch (block.type) {
      case BlockType.section:
        checkVersion(block);
        interfaces = [];
        break;
      case BlockType.interface:
        if (interfaces.length === MOST_INTERFACES) throw damaged(block.number, "is one interface too many");
        interfaces.push(readInterface(block));
        break;
      case BlockType.packet:
      case BlockType.oldPacket:
        yield readPacket(block, interfaces);
        break;
      case BlockType.simplePacket:
        yield readSimplePacket(block, interfaces);
        break;
    }
  }
}
