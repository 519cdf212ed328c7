/**
 * The control frames of many interfaces, by one packet socket for each EtherType. The kernel takes an RCU grace period
 * to close a packet socket, one after another, so with one for each interface a killed daemon would need seconds to end.
 */
import { builtFile } from "../built.js";
import { BpfMap } from "./bpf-map.js";
import { openBpfObject } from "./bpf-program.js";
import { u32 } from "./bytes.js";
import { type BpfObject, type Closable, native } from "./native.js";
import { bindPacketSocket, configurePacketSocket, CONTROL_PRIORITY, packetAddress } from "./packet-socket.js";
import { attachProgram, Family, SOCK_RAW } from "./socket.js";

const EVERY_INTERFACE = 0;
/** Room for a burst from every interface at once. Like the next, it is a limit and no allocation. */
const RECEIVE_BUFFER = 2 ** 25;
/** Frames count against it while they wait in an interface's queue, so stuck queues must not be able to fill it. */
const SEND_BUFFER = 2 ** 29;

export interface Arrival {
  ifindex: number;
  frame: Buffer;
}

function receiveFrom(fd: number, budget: number): Arrival[] {
  const ifindexes = Buffer.allocUnsafe(4 * budget);
  return native
    .receiveFrames(fd, budget, ifindexes)
    .map((frame, place) => ({ ifindex: ifindexes.readUInt32LE(4 * place), frame }));
}

/** bpf/port_filter.c says which frames it takes, and how many. */
export class PortSocket {
  /** The socket that sends. */
  readonly fd: number;
  private readonly fds: number[];
  private readonly filter: BpfObject = openBpfObject(builtFile("port-filter.bpf.o"));
  private readonly rations: BpfMap;
  private readonly pollers: Closable[];

  /** Hands over at most `budget` frames of each EtherType in a turn of the event loop. */
  constructor(
    etherTypes: readonly [number, ...number[]],
    onFrames: (arrivals: Arrival[]) => void,
    budget: number,
  ) {
    this.filter.load();
    this.rations = new BpfMap(this.filter.mapFd("xlag_rations"));
    const [first, ...others] = etherTypes;
    this.fd = this.open(first);
    this.fds = [this.fd, ...others.map((etherType) => this.open(etherType))];
    this.pollers = this.fds.map((fd) => new native.Poller(fd, () => onFrames(receiveFrom(fd, budget))));
  }

  add(ifindex: number): void {
    this.rations.update(u32(ifindex), Buffer.alloc(this.rations.valueLength));
  }

  /** Frames of the interface that are waiting still arrive. */
  remove(ifindex: number): void {
    this.rations.delete(u32(ifindex));
  }

  /** Frames that were beyond the interface's ration, since it was added. */
  discards(ifindex: number): number {
    return Number(this.rations.lookup(u32(ifindex))?.readBigUInt64LE(0) ?? 0);
  }

  /** The frames that are waiting now. */
  receive(budget: number): Arrival[] {
    return this.fds.flatMap((fd) => receiveFrom(fd, budget));
  }

  /** False if the frame could not be queued. */
  send(ifindex: number, frame: Buffer): boolean {
    return native.sendFrames(this.fd, [frame], packetAddress(ifindex)) === 1;
  }

  close(): void {
    for (const poller of this.pollers) poller.close();
    this.filter.close();
    for (const fd of this.fds) native.closeInBackground(fd);
  }

  private open(etherType: number): number {
    const fd = native.openSocket(Family.packet, SOCK_RAW, 0);
    attachProgram(fd, this.filter.programFd("xlag_ports"));
    const buffers = { receiveBuffer: RECEIVE_BUFFER, sendBuffer: SEND_BUFFER };
    configurePacketSocket(fd, { ...buffers, priority: CONTROL_PRIORITY });
    bindPacketSocket(fd, EVERY_INTERFACE, etherType);
    return fd;
  }
}
