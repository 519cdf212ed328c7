import { getSystemErrorName } from "node:util";
import type { Mac } from "../../base/wire/mac.js";
import { macBytes, u16, u32 } from "./bytes.js";
import { type Closable, native } from "./native.js";
import { encodeFilter, type FilterInstruction } from "./socket-filter.js";
import { Family, setBufferSize, SOCK_RAW, SOL_SOCKET } from "./socket.js";

const SOL_PACKET = 263;
const Option = {
  addMembership: 1,
  dropMembership: 2,
  statistics: 6,
  auxdata: 8,
  ignoreOutgoing: 23,
} as const;
const PACKET_MR_MULTICAST = 0;
const SO_PRIORITY = 12;
/** In place of an EtherType: every frame, and before tc or a bridge has had it. */
export const ETH_P_ALL = 3;

/** TC_PRIO_CONTROL: ahead of data in queues that tell priorities apart. */
export const CONTROL_PRIORITY = 7;

export interface PacketSocketOptions {
  interface: string;
  /** The path of the network namespace that the interface is in, if not this process's. */
  netns?: string;
  /** Without one, every incoming frame is received. `[REJECT]` makes a socket that only sends. */
  filter?: readonly FilterInstruction[];
  receiveBuffer?: number;
  sendBuffer?: number;
  /** The queueing priority of the frames sent. */
  priority?: number;
}

/** A struct sockaddr_ll. */
export function packetAddress(ifindex: number, etherType = ETH_P_ALL): Buffer {
  const address = Buffer.allocUnsafe(20).fill(0);
  address.writeUInt16LE(Family.packet, 0);
  address.writeUInt16BE(etherType, 2);
  address.writeUInt32LE(ifindex, 4);
  return address;
}

export function bindPacketSocket(fd: number, ifindex: number, etherType?: number): void {
  native.bindSocket(fd, packetAddress(ifindex, etherType));
}

export function configurePacketSocket(fd: number, options: Omit<PacketSocketOptions, "interface">): void {
  const { filter, receiveBuffer, sendBuffer, priority } = options;
  native.setOption(fd, SOL_PACKET, Option.auxdata, u32(1));
  native.setOption(fd, SOL_PACKET, Option.ignoreOutgoing, u32(1));
  if (filter !== undefined) native.attachFilter(fd, encodeFilter(filter));
  if (receiveBuffer !== undefined) setBufferSize(fd, "receive", receiveBuffer);
  if (sendBuffer !== undefined) setBufferSize(fd, "send", sendBuffer);
  if (priority !== undefined) native.setOption(fd, SOL_SOCKET, SO_PRIORITY, u32(priority));
}

/** Makes an interface take in a group address for as long as the socket is open, or undoes that. */
export function setGroup(fd: number, ifindex: number, group: Mac, join: boolean): void {
  const request = Buffer.concat([u32(ifindex), u16(PACKET_MR_MULTICAST), u16(6), macBytes(group)], 16);
  native.setOption(fd, SOL_PACKET, join ? Option.addMembership : Option.dropMembership, request);
}

/** Whole frames on one interface, VLAN tags included. It never blocks and never sees outgoing frames. */
export class PacketSocket {
  readonly ifindex: number;
  /** The errno name of the last send that failed. */
  lastError: string | null = null;
  /** Negative once it is closed. */
  fd: number;
  private poller: Closable | null = null;

  constructor(options: PacketSocketOptions) {
    // Protocol 0 receives nothing, so no frame slips in ahead of the filter.
    this.fd = native.openSocket(Family.packet, SOCK_RAW, 0, options.netns);
    try {
      this.ifindex = native.interfaceIndex(this.fd, options.interface);
      configurePacketSocket(this.fd, options);
      bindPacketSocket(this.fd, this.ifindex);
    } catch (error) {
      this.close();
      throw error;
    }
  }

  /** Hands over at most `budget` frames in each turn of the event loop, and keeps the process alive. */
  listen(onFrames: (frames: Buffer[]) => void, budget = 64): void {
    this.pause();
    this.poller = new native.Poller(this.fd, () => {
      const frames = this.receive(budget);
      if (frames.length > 0) onFrames(frames);
    });
  }

  /** Undoes `listen`. Frames wait in the receive buffer. */
  pause(): void {
    this.poller?.close();
    this.poller = null;
  }

  /** The frames that are waiting now. */
  receive(budget: number): Buffer[] {
    return native.receiveFrames(this.fd, budget);
  }

  /** False if the frame could not be queued; `lastError` says why. */
  send(frame: Buffer): boolean {
    return this.sendBatch([frame]) === 1;
  }

  /** Sends up to 1024 frames in one system call, as far as the first that fails. Returns how many went. */
  sendBatch(frames: readonly Buffer[]): number {
    const sent = native.sendFrames(this.fd, frames);
    if (sent < 0) this.lastError = getSystemErrorName(sent);
    return Math.max(sent, 0);
  }

  /** Frames lost to a full receive buffer since the last call. */
  takeDrops(): number {
    const statistics = Buffer.alloc(8);
    native.getOption(this.fd, SOL_PACKET, Option.statistics, statistics);
    return statistics.readUInt32LE(4);
  }

  close(): void {
    this.pause();
    if (this.fd >= 0) native.closeInBackground(this.fd);
    this.fd = -1;
  }
}
