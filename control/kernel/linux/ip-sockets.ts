/** IP sockets that Node cannot make: bound to a VRF or an interface, and ICMP. */
import { createSocket, type Socket } from "node:dgram";
import { closeSync } from "node:fs";
import { isIPv6 } from "node:net";
import { internetChecksum } from "../../base/wire/checksum.js";
import { cString, u16, u32 } from "./bytes.js";
import { type Closable, native } from "./native.js";
import { SOCK_DGRAM, SOCK_RAW, SOL_SOCKET } from "./socket.js";

const SO_BINDTODEVICE = 25;
const ICMP_HEADER = 8;
const ICMP_FILTER = 1;
const REPLIES_PER_TURN = 64;
const V4 = { family: 2, icmp: 1, filterLevel: 255, filterWords: 1, request: 8, reply: 0 } as const;
const V6 = { family: 10, icmp: 58, filterLevel: 58, filterWords: 8, request: 128, reply: 129 } as const;

export interface Origin {
  /** A link-local one has a zone, which stands for `device`. */
  address: string;
  device?: string | undefined;
}

function ipv6Octets(address: string): Buffer {
  const octets = (groups = ""): number[] =>
    groups.split(":").flatMap((group) => {
      if (group.includes(".")) return group.split(".").map(Number);
      return group === "" ? [] : [...Buffer.from(group.padStart(4, "0"), "hex")];
    });
  const [head, tail] = address.replace(/%.*/, "").split("::");
  const bytes = Buffer.alloc(16);
  bytes.set(octets(head));
  bytes.set(octets(tail), 16 - octets(tail).length);
  return bytes;
}

/** A `sockaddr_in` or `sockaddr_in6`. */
function socketAddress(address: string, port: number): Buffer {
  const bigEndianPort = u16(port).reverse();
  return isIPv6(address)
    ? Buffer.concat([u16(V6.family), bigEndianPort, u32(0), ipv6Octets(address)], 28)
    : Buffer.concat([u16(V4.family), bigEndianPort, Buffer.from(address.split(".").map(Number))], 16);
}

export function deviceOf({ address, device }: Origin): string | undefined {
  return device ?? address.split("%")[1];
}

function openBound(origin: Origin, type: number, protocol: number, port: number): number {
  const fd = native.openSocket((isIPv6(origin.address) ? V6 : V4).family, type, protocol, undefined);
  try {
    const device = deviceOf(origin);
    if (device !== undefined) native.setOption(fd, SOL_SOCKET, SO_BINDTODEVICE, cString(device));
    native.bindSocket(fd, socketAddress(origin.address, port));
    return fd;
  } catch (error) {
    closeSync(fd);
    throw error;
  }
}

/** Throws if it cannot bind. It sends to numeric addresses only, and does so at once. */
export function openUdp(origin: Origin, port: number): Socket {
  const fd = openBound(origin, SOCK_DGRAM, 0, port);
  const family = isIPv6(origin.address) ? 6 : 4;
  const socket = createSocket({
    type: `udp${family}`,
    lookup: (address, _, done) => done(null, address, family),
  });
  return socket.bind({ fd });
}

/** Sends ICMP echo requests, and hands over the data of every echo reply that comes to its address. */
export class EchoSocket implements Closable {
  private readonly version: typeof V4 | typeof V6;
  private readonly fd: number;
  private readonly poller: Closable;
  private readonly inbox = Buffer.alloc(256);

  constructor(
    origin: Origin,
    private readonly onReply: (data: Buffer) => void,
  ) {
    const { icmp, filterLevel, filterWords, reply } = (this.version = isIPv6(origin.address) ? V6 : V4);
    this.fd = openBound(origin, SOCK_RAW, icmp, 0);
    const blocked = Array.from({ length: filterWords }, (_, word) =>
      word === reply >> 5 ? ~(1 << (reply & 31)) : ~0,
    );
    native.setOption(this.fd, filterLevel, ICMP_FILTER, u32(...blocked));
    this.poller = new native.Poller(this.fd, () => this.read());
  }

  /** Throws if the kernel refuses it. */
  send(to: string, data: Buffer): void {
    const request = Buffer.concat([u32(this.version.request, 0), data]);
    // The kernel sums ICMPv6 itself.
    if (this.version === V4) request.writeUInt16BE(internetChecksum(request), 2);
    native.sendTo(this.fd, request, socketAddress(to, 0));
    this.read();
  }

  close(): void {
    this.poller.close();
    closeSync(this.fd);
  }

  private read(): void {
    for (let count = 0; count < REPLIES_PER_TURN; count++) {
      const length = native.receive(this.fd, this.inbox);
      if (length === null) return;
      const start = ICMP_HEADER + (this.version === V4 ? 4 * (this.inbox.readUInt8(0) & 0xf) : 0);
      if (length <= this.inbox.length) this.onReply(Buffer.from(this.inbox.subarray(start, length)));
    }
  }
}
