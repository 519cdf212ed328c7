/** The frames of a selftest. bpf/nic/selftest.c reads a task from the source address, and leaves its findings there. */
import { EtherType, SHORTEST_FRAME } from "../../base/wire/ethernet.js";
import type { Mac } from "../../base/wire/mac.js";
import { Writer } from "../../base/wire/octets.js";
import { encodeUdpEnvelope } from "../../base/wire/udp-envelope.js";

/** Starts the destination. That is no NIC's own address, so only a promiscuous one takes the frame in. */
const MARK = 0x02786c73;
const Task = { look: 1, bounce: 2, done: 3 } as const;
const Sight = { tag: 1, headers: 2, headroom: 4 } as const;
const Offset = { number: 4, task: 7, sights: 8, queue: 10, body: 12 } as const;
const NEAREST_BRIDGE = "01:80:c2:00:00:0e";

/** `look` ends at the far interface. `bounce` is sent back from there by XDP. */
export type TaskName = "look" | "bounce";

/** A test frame as it arrived. */
export interface Arrival {
  number: number;
  /** From the first tag or EtherType on. */
  body: Buffer;
  /** Null if no XDP program saw it. */
  xdp: { sawTag: boolean; sawHeaders: boolean; hadHeadroom: boolean; queue: number } | null;
}

export function encodeTestFrame(number: number, task: TaskName, body: Buffer): Buffer {
  const addresses = new Writer().uint(4, MARK).uint(2, number).uint(1, 2).uint(1, Task[task]).uint(4, 0);
  return Buffer.concat([addresses.finish(), body]);
}

/** Null for any other frame. */
export function decodeTestFrame(frame: Buffer): Arrival | null {
  if (frame.length < Offset.body || frame.readUInt32BE(0) !== MARK) return null;
  const saw = (sight: number): boolean => (frame.readUInt8(Offset.sights) & sight) !== 0;
  const xdp = {
    sawTag: saw(Sight.tag),
    sawHeaders: saw(Sight.headers),
    hadHeadroom: saw(Sight.headroom),
    queue: frame.readUInt16BE(Offset.queue),
  };
  return {
    number: frame.readUInt16BE(Offset.number),
    body: frame.subarray(Offset.body),
    xdp: frame.readUInt8(Offset.task) === Task.done ? xdp : null,
  };
}

/** The body of a frame of `length` octets, with these tags, each a TPID and a TCI. No run of it repeats nearby. */
export function plainBody(
  length = SHORTEST_FRAME,
  tags: readonly (readonly [number, number])[] = [],
): Buffer {
  const writer = new Writer();
  for (const [type, tci] of tags) writer.uint(2, type).uint(2, tci);
  const head = writer.uint(2, EtherType.peerLink).finish();
  const filling = Array.from({ length: length - Offset.body - head.length }, (_, at) => at % 251);
  return Buffer.concat([head, Buffer.from(filling)]);
}

/** The body of a frame as the peer link's UDP envelope would carry this flow. */
export function envelopeBody(flow: number): Buffer {
  const hash = Math.imul(flow + 1, 0x9e3779b1) >>> 0;
  const packet = encodeUdpEnvelope(Buffer.alloc(SHORTEST_FRAME), hash, 0);
  return Buffer.concat([new Writer().uint(2, EtherType.ipv4).finish(), packet]);
}

/** An LLDPDU with a TTL of 0, which no agent that overhears it stores. */
export function lldpFrame(source: Mac): Buffer {
  const writer = new Writer().mac(NEAREST_BRIDGE).mac(source).uint(2, EtherType.lldp);
  const tlv = (type: number, length: number): Writer => writer.uint(2, (type << 9) | length);
  tlv(1, 7).uint(1, 4).mac(source);
  tlv(2, 7).uint(1, 3).mac(source);
  tlv(3, 2).uint(2, 0);
  return Buffer.concat([writer.finish()], SHORTEST_FRAME);
}
