/** Reads route messages by the million: in place, and decoding each distinct route once. */
import { u32 } from "./bytes.js";
import { hasCode } from "./errors.js";
import { native } from "./native.js";
import { aligned, attribute, MESSAGE_HEADER } from "./netlink-message.js";
import { Netlink } from "./netlink.js";
import {
  AddressFamily,
  decodeRoutes,
  type Route,
  ROUTE_HEADER,
  RouteAttribute,
  RouteMessage,
} from "./route-messages.js";

const REMEMBERED_ROUTES = 4096;
/** The kernel fills a datagram of a dump up to the size of the reader's buffer, but no further than this. */
export const LONGEST_DATAGRAM = 32_000;

/** One object serves for all messages, so it holds only until the next is read. */
export class RouteReader {
  ipv6 = false;
  /** The prefix. IPv4 fills the first four octets. */
  readonly address = new Uint8Array(16);
  length = 0;
  /** The same array for the same routes, for as long as they are remembered. */
  routes: readonly Route[] = [];
  private readonly known = new Map<string, Route[]>();

  /** Reads the payload from `start` to `end`, and wipes the prefix from it. */
  read(bytes: Buffer, start: number, end: number): void {
    this.ipv6 = bytes[start] === AddressFamily.ipv6;
    this.length = bytes[start + 1] ?? 0;
    bytes[start + 1] = 0;
    this.address.fill(0);
    for (let at = start + ROUTE_HEADER; at + 4 <= end;) {
      const size = Math.max(4, bytes.readUInt16LE(at));
      if (bytes.readUInt16LE(at + 2) === RouteAttribute.destination) {
        for (let octet = 4; octet < size; octet++) {
          this.address[octet - 4] = bytes[at + octet] ?? 0;
          bytes[at + octet] = 0;
        }
        break;
      }
      at += aligned(size);
    }
    const key = bytes.toString("latin1", start, end);
    let routes = this.known.get(key);
    if (routes === undefined) {
      if (this.known.size >= REMEMBERED_ROUTES) this.known.clear();
      this.known.set(key, (routes = decodeRoutes(bytes.subarray(start, end))));
    }
    this.routes = routes;
  }
}

/** Calls `each` with the type, the flags and the payload's bounds of every message among the first `length` octets. */
export function walkMessages(
  bytes: Buffer,
  length: number,
  each: (type: number, flags: number, start: number, end: number) => void,
): void {
  for (let at = 0; at + MESSAGE_HEADER <= length;) {
    const size = bytes.readUInt32LE(at);
    if (size < MESSAGE_HEADER || at + size > length) return;
    each(bytes.readUInt16LE(at + 4), bytes.readUInt16LE(at + 6), at + MESSAGE_HEADER, at + size);
    at += aligned(size);
  }
}

/** The datagrams of one table's dump, of at most `size` octets unless one route is longer. Each is overwritten by the next. */
export function* dumpRoutes(ipv6: boolean, table: number, size: number): Generator<Buffer> {
  const socket = new Netlink("route");
  const header = u32(ipv6 ? AddressFamily.ipv6 : AddressFamily.ipv4, 0, 0);
  try {
    socket.checkStrictly();
    yield* socket.stream(RouteMessage.get, [header, attribute(RouteAttribute.table, u32(table))], size);
  } catch (error) {
    // A table comes into being with its first route.
    if (!hasCode(error, "ENOENT", "EOPNOTSUPP")) throw error;
  } finally {
    socket.close();
  }
}

/** The length of the next datagram, 0 if none is waiting, or null if some were lost. */
export function receiveNotification(fd: number, into: Buffer): number | null {
  try {
    const length = native.receive(fd, into) ?? 0;
    return length > into.length ? null : length;
  } catch (error) {
    if (hasCode(error, "ENOBUFS")) return null;
    throw error;
  }
}
