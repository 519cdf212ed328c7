/** A frame of the portal channel in words, for `xlag decode`. */
import { decoding, Reader } from "../../base/wire/octets.js";
import { readFdbRequest, readFdbSynchronisation, readPosition } from "../fdb/packets.js";
import { decodeChannelFrame, type Message } from "./frame.js";

const READERS: Partial<Record<Message["type"], (input: Reader) => object>> = {
  "fdb-position": readPosition,
  "fdb-synchronisation": readFdbSynchronisation,
  "fdb-request": readFdbRequest,
};

function describeMessage({ type, body }: Message): object {
  const content = decoding(() => READERS[type]?.(new Reader(body)));
  return { type, length: body.length, ...(content.ok ? content.value : { error: content.reason }) };
}

export function describeChannelFrame(payload: Buffer): { summary: string; channel: object | null } {
  const decoded = decodeChannelFrame(payload);
  if (!decoded.ok) return { summary: decoded.reason, channel: null };
  const { messages, signature, ...header } = decoded.value;
  return {
    summary: [...new Set(messages.map(({ type }) => type))].join(", ") || "handshake",
    channel: { ...header, signed: signature !== null, messages: messages.map(describeMessage) },
  };
}
