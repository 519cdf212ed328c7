/**
 * A frame of the portal channel: messages in a peer-link envelope, stamped and signed.
 * docs/internals/portal-channel.md has the layout.
 */
import type { Decoded } from "../../base/wire/decoded.js";
import { SHORTEST_FRAME } from "../../base/wire/ethernet.js";
import type { Mac } from "../../base/wire/mac.js";
import { decoding, Malformed, Reader, Writer } from "../../base/wire/octets.js";
import { encodePeerHeader, HOP_LIMIT, PEER_HEADER } from "../../base/wire/peer-link.js";
import { readStamp, type Stamp, writeStamp } from "../handshake.js";
import { isSigned, sign, SIGNATURE_LENGTH } from "../signature.js";

const VERSION = 1;
const ENVELOPE = encodePeerHeader({
  kind: "channel",
  hops: HOP_LIMIT,
  origin: 0,
  target: 0,
  vlan: 0,
  mask: 0,
});
const MESSAGE_HEADER = 3;
const MOST_MESSAGES = 400;
/** With the headers and the signature a payload stays within 1,280 octets, which any tunnel carries. */
export const ROOM_FOR_MESSAGES = 1200;

/** In the order of their codes, from 1. A receiver skips a code that it does not know. */
const MESSAGE_TYPES = [
  "contents",
  "piece-request",
  "piece",
  "clock",
  "fdb-position",
  "fdb-synchronisation",
  "fdb-request",
  "errand",
  "flush",
  "flushed",
] as const;

export interface Message {
  readonly type: (typeof MESSAGE_TYPES)[number];
  readonly body: Buffer;
}

export interface ChannelFrame {
  /** The receiver should answer at once. */
  readonly ask: boolean;
  readonly stamp: Stamp;
  /** The last frame heard from the receiver; zeros for none. */
  readonly echo: Stamp;
  readonly messages: readonly Message[];
}

export interface Received extends ChannelFrame {
  readonly signature: { readonly covers: Buffer; readonly value: Buffer } | null;
}

export interface Seal {
  readonly source: Mac;
  readonly destination: Mac;
  readonly key: string | undefined;
}

/** Both addresses are signed, so that a frame cannot pass as another system's or be replayed to another. */
function purpose({ source, destination }: Seal): string {
  return `xlag channel ${source} ${destination}`;
}

export function messageLength({ body }: Message): number {
  return MESSAGE_HEADER + body.length;
}

/** Returns the Ethernet payload. */
export function encodeChannelFrame({ ask, stamp, echo, messages }: ChannelFrame, seal: Seal): Buffer {
  const out = new Writer().uint(1, VERSION).flags(ask, seal.key !== undefined);
  writeStamp(out, stamp);
  writeStamp(out, echo);
  const signed = Buffer.concat([
    out.uint(2, messages.length).finish(),
    ...messages.flatMap(({ type, body }) => [
      new Writer()
        .uint(1, MESSAGE_TYPES.indexOf(type) + 1)
        .uint(2, body.length)
        .finish(),
      body,
    ]),
  ]);
  const signature = seal.key === undefined ? Buffer.alloc(0) : sign(seal.key, purpose(seal), signed);
  // A system that relays the frame takes its content for a carried frame, so that must be as long as one.
  const length = Math.max(signed.length + signature.length, SHORTEST_FRAME);
  return Buffer.concat([ENVELOPE, signed, signature], PEER_HEADER + length);
}

/** It does not check the signature; `hasSeal` does. */
export function decodeChannelFrame(payload: Buffer): Decoded<Received> {
  return decoding(() => {
    const input = new Reader(payload, "channel frame");
    input.skip(PEER_HEADER);
    if (input.uint(1) !== VERSION) throw new Malformed("unknown channel version");
    const [flag, stamp, echo] = [input.flags(), readStamp(input), readStamp(input)];
    const messages = input.list(MOST_MESSAGES, (): Message[] => {
      const [type, body] = [MESSAGE_TYPES[input.uint(1) - 1], input.bytes(input.uint(2))];
      return type === undefined ? [] : [{ type, body }];
    });
    const covers = payload.subarray(PEER_HEADER, payload.length - input.left);
    const signature = flag(1) ? { covers, value: input.bytes(SIGNATURE_LENGTH) } : null;
    return { ask: flag(0), stamp, echo, messages: messages.flat(), signature };
  });
}

export function hasSeal({ signature }: Received, seal: Seal): boolean {
  if (seal.key === undefined) return signature === null;
  return signature !== null && isSigned(seal.key, purpose(seal), signature.covers, signature.value);
}
