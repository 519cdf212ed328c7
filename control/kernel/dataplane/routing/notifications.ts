/** The mirror's netlink socket, whose filter is bpf/routing/changes.h. */
import type { Closable } from "../../linux/native.js";
import { MESSAGE_HEADER } from "../../linux/netlink-message.js";
import { Netlink, whenReadable } from "../../linux/netlink.js";
import { ROUTING_GROUPS } from "../../linux/route-context.js";
import { receiveNotification, walkMessages } from "../../linux/route-stream.js";
import { attachProgram, setBufferSize } from "../../linux/socket.js";
import type { Progress } from "./memory.js";

/** The kernel doubles it. That holds about 50,000 notifications, and takes memory only while they wait. */
const RECEIVE_BUFFER = 2 ** 25;
/** Octets that may be put aside while the tables are dumped: about a million notifications. */
const LONGEST_BACKLOG = 2 ** 26;
const LONGEST_NOTIFICATION = 2 ** 16;

/** The kernel's tables must be read afresh, for the reason in the message. */
export class Outdated extends Error {}

export type Handler = (type: number, flags: number, bytes: Buffer, start: number, end: number) => void;

export class Notifications {
  private readonly socket = new Netlink("route");
  private readonly poller: Closable;
  private readonly bytes = Buffer.allocUnsafeSlow(LONGEST_NOTIFICATION);
  /** The number of the last one that was read, as the filter counts. */
  private last: number;
  private backlog = Buffer.alloc(0);
  private backlogLength = 0;

  /** No other socket may have the filter. */
  constructor(
    private readonly progress: Progress,
    filter: number,
    onReadable: () => void,
  ) {
    this.last = progress.announced;
    try {
      setBufferSize(this.socket.fd, "receive", RECEIVE_BUFFER);
      attachProgram(this.socket.fd, filter);
      this.socket.join(Object.values(ROUTING_GROUPS));
    } catch (error) {
      this.socket.close();
      throw error;
    }
    this.poller = whenReadable(this.socket, onReadable);
  }

  /**
   * Hands over at most `budget`. If that was all, returns the number of the last. Two CPUs can queue theirs out of
   * order, so nothing less than all says which have been read.
   */
  read(handle: Handler, budget = Infinity): number | null {
    const { bytes } = this;
    const each = (type: number, flags: number, start: number, end: number): void =>
      handle(type, flags, bytes, start, end);
    for (let count = 0; count < budget; count++) {
      const length = receiveNotification(this.socket.fd, bytes);
      if (length === null) throw new Outdated("notifications were lost");
      if (length === 0) break;
      this.last = (this.last + 1) >>> 0;
      walkMessages(bytes, length, each);
    }
    return this.last === this.progress.announced ? this.last : null;
  }

  /** Keeps those that are waiting for `replay`, and shows each to `glance`, which may spoil it. */
  putAside(glance: Handler): void {
    this.read((type, flags, bytes, start, end) => {
      const message = bytes.subarray(start - MESSAGE_HEADER, end);
      const needed = this.backlogLength + message.length;
      if (needed > LONGEST_BACKLOG) throw new Outdated("too much changed while the tables were read");
      if (needed > this.backlog.length) this.backlog = Buffer.concat([this.backlog], 2 * needed);
      this.backlogLength += message.copy(this.backlog, this.backlogLength);
      glance(type, flags, bytes, start, end);
    });
  }

  /** Hands over what was put aside. `handle` may put more aside, which is handed over too. */
  replay(handle: Handler): void {
    while (this.backlogLength > 0) {
      const { backlog, backlogLength } = this;
      [this.backlog, this.backlogLength] = [Buffer.alloc(0), 0];
      walkMessages(backlog, backlogLength, (type, flags, start, end) =>
        handle(type, flags, backlog, start, end),
      );
    }
  }

  close(): void {
    this.poller.close();
    this.socket.close();
  }
}
