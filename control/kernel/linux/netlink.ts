import { closeSync } from "node:fs";
import { getSystemErrorMap } from "node:util";
import { readCString, u32 } from "./bytes.js";
import { hasCode, unless } from "./errors.js";
import { type Closable, native } from "./native.js";
import {
  aligned,
  attributes,
  decodeMessages,
  encodeMessage,
  MESSAGE_HEADER,
  type NetlinkMessage,
} from "./netlink-message.js";
import { Family, setBufferSize, SOCK_RAW } from "./socket.js";

const PROTOCOLS = { route: 0, netfilter: 12, generic: 16 } as const;
export type NetlinkProtocol = keyof typeof PROTOCOLS;

export const NLM_F_REPLACE = 0x100;
export const NLM_F_EXCL = 0x200;
export const NLM_F_CREATE = 0x400;
const NLM_F_REQUEST = 1;
const NLM_F_ACK = 4;
const NLM_F_DUMP_INTR = 0x10;
const NLM_F_DUMP = 0x300;
const NLMSG_ERROR = 2;
const NLMSG_DONE = 3;
const NLMSGERR_ATTR_MSG = 1;
const RTM_GETLINK = 18;
const RTM_SETLINK = 19;
/** The header of a request that is sure to be refused, and so changes nothing. */
const NO_SUCH_LINK = u32(0, 0x7fffffff, 0, 0);

const SOL_NETLINK = 270;
const Option = { addMembership: 1, capAck: 10, extendedAck: 11, strictCheck: 12 } as const;
const KERNEL = u32(Family.netlink, 0, 0);
const DUMP_ATTEMPTS = 8;
const DATAGRAMS_PER_TURN = 256;

const scratch = Buffer.allocUnsafeSlow(256 * 1024);

function receive(fd: number): NetlinkMessage[] | null {
  const length = native.receive(fd, scratch);
  if (length === null) return null;
  if (length > scratch.length) throw new Error(`a netlink message of ${length} octets is too long`);
  return decodeMessages(Buffer.from(scratch.subarray(0, length)));
}

function throwIfRefused({ type, payload }: NetlinkMessage): void {
  const errno = payload.length < 4 ? 0 : payload.readInt32LE(0);
  if (errno >= 0) return;
  const [code, text] = getSystemErrorMap().get(errno) ?? ["UNKNOWN", `error ${-errno}`];
  const extra = attributes(payload.subarray(type === NLMSG_ERROR ? 4 + MESSAGE_HEADER : 4));
  const detail = extra.get(NLMSGERR_ATTR_MSG);
  const message = detail === undefined ? text : `${text} (${readCString(detail)})`;
  throw Object.assign(new Error(message), { code, errno });
}

/** Synchronous requests. The kernel answers inside the call that asks, which may wait for its network lock. */
export class Netlink {
  readonly fd: number;
  private sequence = 0;

  /** `netns` is the path of a network namespace, if not this process's. */
  constructor(protocol: NetlinkProtocol, netns?: string) {
    this.fd = native.openSocket(Family.netlink, SOCK_RAW, PROTOCOLS[protocol], netns);
    native.setOption(this.fd, SOL_NETLINK, Option.capAck, u32(1));
    native.setOption(this.fd, SOL_NETLINK, Option.extendedAck, u32(1));
  }

  /** The replies ahead of the acknowledgement. A refusal throws, with the errno's name as `code`. */
  request(type: number, parts: Buffer[], flags = 0): NetlinkMessage[] {
    return this.exchange(type, parts, flags | NLM_F_ACK).slice(0, -1);
  }

  /** Starts again, a few times, if the table changes under the dump. */
  dump(type: number, parts: Buffer[]): NetlinkMessage[] {
    for (let attempt = 1; ; attempt++) {
      const replies = this.exchange(type, parts, NLM_F_DUMP);
      const torn = replies.some(({ flags }) => flags & NLM_F_DUMP_INTR);
      if (!torn || attempt === DUMP_ATTEMPTS) return replies.slice(0, -1);
    }
  }

  /** Lets a dump's header and attributes select what is dumped. */
  checkStrictly(): void {
    native.setOption(this.fd, SOL_NETLINK, Option.strictCheck, u32(1));
  }

  /** An rtnetlink dump that is too large to hold, in datagrams of at most `size` octets. Each overwrites the last. */
  *stream(type: number, parts: Buffer[], size: number): Generator<Buffer> {
    const bytes = Buffer.allocUnsafeSlow(size);
    // The kernel takes the size of a datagram from the reads so far, and makes the first before it is read.
    this.send(RTM_GETLINK, [NO_SUCH_LINK], NLM_F_ACK);
    native.receive(this.fd, bytes);
    this.send(type, parts, NLM_F_DUMP);
    for (;;) {
      const length = native.receive(this.fd, bytes);
      if (length === null) throw new Error("the kernel did not answer a netlink request");
      if (length > size) throw new Error(`a netlink message of ${length} octets is too long`);
      let last = 0;
      for (let at = 0; at < length; at += aligned(Math.max(MESSAGE_HEADER, bytes.readUInt32LE(at))))
        last = at;
      const [final] = decodeMessages(bytes.subarray(last, length));
      const ended = final?.type === NLMSG_DONE || final?.type === NLMSG_ERROR;
      if (ended) throwIfRefused(final);
      if (!ended || last > 0) yield bytes.subarray(0, ended ? last : length);
      if (ended) return;
    }
  }

  /** Returns once the change that holds the kernel's network lock, if any does, is complete. */
  awaitNetworkLock(): void {
    unless(["ENODEV"], () => this.request(RTM_SETLINK, [NO_SUCH_LINK]));
  }

  join(groups: readonly number[]): void {
    native.bindSocket(this.fd, KERNEL);
    for (const group of groups) native.setOption(this.fd, SOL_NETLINK, Option.addMembership, u32(group));
  }

  close(): void {
    closeSync(this.fd);
  }

  /** Returns the request's sequence number. */
  private send(type: number, parts: Buffer[], flags: number): number {
    const sequence = (this.sequence = (this.sequence + 1) >>> 0);
    const payload = Buffer.concat(parts);
    native.sendTo(this.fd, encodeMessage({ type, flags: flags | NLM_F_REQUEST, sequence, payload }), KERNEL);
    return sequence;
  }

  private exchange(type: number, parts: Buffer[], flags: number): NetlinkMessage[] {
    const sequence = this.send(type, parts, flags);
    const replies: NetlinkMessage[] = [];
    for (let batch = receive(this.fd); batch !== null; batch = receive(this.fd)) {
      for (const reply of batch.filter((each) => each.sequence === sequence)) {
        replies.push(reply);
        if (reply.type !== NLMSG_ERROR && reply.type !== NLMSG_DONE) continue;
        throwIfRefused(reply);
        return replies;
      }
    }
    throw new Error("the kernel did not answer a netlink request");
  }
}

const shared: Partial<Record<NetlinkProtocol, Netlink>> = {};

/** A socket in this process's namespace that is never closed, and does not keep the process alive. */
export function sharedNetlink(protocol: NetlinkProtocol): Netlink {
  return (shared[protocol] ??= new Netlink(protocol));
}

/** Calls back on each turn of the event loop for as long as something is waiting on the socket. */
export function whenReadable(socket: Netlink, onReadable: () => void): Closable {
  return new native.Poller(socket.fd, onReadable);
}

export interface Subscription {
  protocol: NetlinkProtocol;
  /** Group numbers, such as RTNLGRP_LINK. */
  groups: readonly number[];
  onMessages: (messages: NetlinkMessage[]) => void;
  /** Messages were lost, and those still queued were thrown away: read the whole table again. */
  onOverrun: () => void;
  receiveBuffer?: number;
  netns?: string;
}

export function subscribe(subscription: Subscription): Closable {
  const socket = new Netlink(subscription.protocol, subscription.netns);
  setBufferSize(socket.fd, "receive", subscription.receiveBuffer ?? 2 ** 21);
  socket.join(subscription.groups);
  const poller = whenReadable(socket, () => {
    const messages = readNotifications(socket.fd);
    if (messages === "overrun") subscription.onOverrun();
    else if (messages.length > 0) subscription.onMessages(messages);
  });
  return {
    close: () => {
      poller.close();
      socket.close();
    },
  };
}

function readNotifications(fd: number): NetlinkMessage[] | "overrun" {
  const messages: NetlinkMessage[] = [];
  let overrun = false;
  for (let count = 0; overrun || count < DATAGRAMS_PER_TURN; count++) {
    try {
      const batch = receive(fd);
      if (batch === null) break;
      if (!overrun) messages.push(...batch);
    } catch (error) {
      if (!hasCode(error, "ENOBUFS")) throw error;
      overrun = true;
    }
  }
  return overrun ? "overrun" : messages;
}
