/**
 * Control frames. Ports share their sockets, in which the kernel rations each of them. A peer link, which may bring a
 * whole FDB at once, has its own. So a flood on one interface cannot crowd out another.
 */
import { EtherType } from "../base/wire/ethernet.js";
import { unless } from "../kernel/linux/errors.js";
import { call, Chore, type Job, Jobs, tolerating } from "../kernel/linux/jobs.js";
import type { Link } from "../kernel/linux/links.js";
import { CONTROL_PRIORITY, ETH_P_ALL, PacketSocket } from "../kernel/linux/packet-socket.js";
import { type Arrival, PortSocket } from "../kernel/linux/port-socket.js";
import { NEAREST_BRIDGE } from "../protocols/lldp/lldpdu.js";
import { monotonicNow } from "./clock.js";
import type { ControlCounters } from "./control/protocol.js";
import { peerLinkFilter, refilter } from "./frame-filters.js";

const PORT_FRAMES_PER_TURN = 256;
/** A peer link gives `perTurn` frames in a turn of the event loop, and rests after `perWindow` in a window. */
const PEER_LINK = { buffer: 2 ** 23, perTurn: 16, perWindow: 2048, window: 50 };
/** More than a socket holds. */
const MOST_WAITING = 2 ** 17;

/** An interface that is not switched only runs LLDP. */
export type Role = "port" | "peer-link" | "unswitched";

/** The way to and from one interface. */
interface Channel {
  readonly ifindex: number;
  send(frame: Buffer): boolean;
  /** The frames that the kernel has dropped since the last call. */
  takeDrops(): number;
  close(): void;
}

class PortChannel implements Channel {
  private counted = 0;

  constructor(
    private readonly socket: PortSocket,
    readonly ifindex: number,
  ) {
    socket.add(ifindex);
  }

  send(frame: Buffer): boolean {
    return this.socket.send(this.ifindex, frame);
  }

  takeDrops(): number {
    const before = this.counted;
    this.counted = this.socket.discards(this.ifindex);
    return this.counted - before;
  }

  close(): void {
    this.socket.remove(this.ifindex);
  }
}

class PeerLinkChannel extends PacketSocket implements Channel {
  private window = { start: -Infinity, frames: 0 };
  private rest: NodeJS.Timeout | undefined;

  constructor(
    name: string,
    private syncVlan: number | undefined,
    private readonly onFrame: (frame: Buffer) => void,
  ) {
    const buffers = { receiveBuffer: PEER_LINK.buffer, sendBuffer: PEER_LINK.buffer };
    super({ interface: name, filter: peerLinkFilter(syncVlan), ...buffers, priority: CONTROL_PRIORITY });
    this.resume();
  }

  /** Undefined unless the link is shared with the network. */
  setSyncVlan(syncVlan: number | undefined): void {
    if (syncVlan !== this.syncVlan) refilter(this, peerLinkFilter(syncVlan));
    this.syncVlan = syncVlan;
  }

  override close(): void {
    clearTimeout(this.rest);
    super.close();
  }

  private resume(): void {
    this.listen((frames) => {
      const now = monotonicNow();
      if (now >= this.window.start + PEER_LINK.window) this.window = { start: now, frames: 0 };
      this.window.frames += frames.length;
      for (const frame of frames) this.onFrame(frame);
      if (this.window.frames < PEER_LINK.perWindow) return;
      this.pause();
      this.rest = setTimeout(() => this.resume(), this.window.start + PEER_LINK.window - now);
    }, PEER_LINK.perTurn);
  }
}

export class ControlFrames {
  private readonly ports = this.openShared("port", [EtherType.slow, EtherType.lldp]);
  /**
   * An interface that is not switched may belong to a bond or a bridge, and then only a socket for all EtherTypes gets
   * its frames. That costs every packet of the machine a little, so it is open only while there is such an interface.
   */
  private unswitched: PortSocket | null = null;
  private readonly channels = new Map<string, { role: Role; channel: Channel }>();
  /** Of the interfaces on the shared sockets, by ifindex. */
  private readonly portNames = new Map<number, string>();
  private readonly tallies = new Map<string, ControlCounters>();
  private readonly jobs = new Jobs();
  private readonly groups: Chore;
  /** The interfaces on which LLDP's address has been asked for. */
  private readonly joined = new Set<number>();

  constructor(
    private readonly onFrame: (name: string, frame: Buffer) => void,
    onError: (error: unknown) => void,
  ) {
    this.groups = new Chore(this.jobs, () => this.joinGroups(), onError);
  }

  /** Takes the frames of each of the `links` that has a role. `shared` has the sync VLAN of each shared peer link. */
  sync(
    roles: ReadonlyMap<string, Role>,
    links: ReadonlyMap<string, Link>,
    shared?: ReadonlyMap<string, number>,
  ): void {
    for (const [name, { role, channel }] of this.channels) {
      if (channel instanceof PeerLinkChannel) channel.setSyncVlan(shared?.get(name));
      if (role === roles.get(name) && channel.ifindex === links.get(name)?.ifindex) continue;
      this.tally(name)["in-discards"] += channel.takeDrops();
      channel.close();
      this.channels.delete(name);
      this.portNames.delete(channel.ifindex);
    }
    for (const name of this.tallies.keys()) if (!roles.has(name)) this.tallies.delete(name);
    for (const [name, role] of roles) {
      const link = links.get(name);
      if (link !== undefined && !this.channels.has(name))
        unless(["ENODEV"], () => this.open(link, role, shared?.get(name)));
    }
    if (![...this.channels.values()].some(({ role }) => role === "unswitched")) {
      this.unswitched?.close();
      this.unswitched = null;
    }
    void this.groups.request();
  }

  /** The header of a frame of DRCP or MSLACP that the data plane has seen on an interface. */
  hearStray(name: string, header: Buffer): void {
    if (this.channels.get(name)?.role === "port") this.deliver(name, header);
  }

  send(name: string, frame: Buffer): void {
    this.tally(name)[this.channels.get(name)?.channel.send(frame) ? "out-pkts" : "out-errors"]++;
  }

  /** Throws away what is waiting, for when it is too old to be believed. */
  discardWaiting(): void {
    const waiting = [this.ports, this.unswitched].flatMap((socket) => socket?.receive(MOST_WAITING) ?? []);
    for (const { ifindex } of waiting) {
      const name = this.portNames.get(ifindex);
      if (name !== undefined) this.tally(name)["in-discards"]++;
    }
    for (const [name, { channel }] of this.channels)
      if (channel instanceof PeerLinkChannel)
        this.tally(name)["in-discards"] += channel.receive(MOST_WAITING).length;
  }

  counters(name: string): ControlCounters {
    const tally = this.tally(name);
    tally["in-discards"] += this.channels.get(name)?.channel.takeDrops() ?? 0;
    return { ...tally };
  }

  close(): void {
    this.jobs.close();
    for (const { channel } of this.channels.values()) channel.close();
    this.channels.clear();
    this.ports.close();
    this.unswitched?.close();
  }

  private open({ name, ifindex }: Link, role: Role, syncVlan?: number): void {
    const channel =
      role === "peer-link"
        ? new PeerLinkChannel(name, syncVlan, (frame) => this.deliver(name, frame))
        : new PortChannel(
            role === "port" ? this.ports : (this.unswitched ??= this.openShared(role, [ETH_P_ALL])),
            ifindex,
          );
    this.channels.set(name, { role, channel });
    if (role !== "peer-link") this.portNames.set(ifindex, name);
  }

  /** Switched interfaces are promiscuous. The others have to ask for LLDP's address. */
  private *joinGroups(): Job {
    const unswitched = [...this.channels.values()].filter(({ role }) => role === "unswitched");
    const wanted = new Set(unswitched.map(({ channel }) => channel.ifindex));
    for (const ifindex of new Set([...this.joined, ...wanted])) {
      const join = wanted.has(ifindex);
      if (join === this.joined.has(ifindex)) continue;
      yield* tolerating(["ENODEV"], call("setGroup", this.ports.fd, ifindex, NEAREST_BRIDGE, join));
      if (join) this.joined.add(ifindex);
      else this.joined.delete(ifindex);
    }
  }

  private openShared(role: Role, etherTypes: [number, ...number[]]): PortSocket {
    const deliverAll = (arrivals: readonly Arrival[]): void => {
      for (const { ifindex, frame } of arrivals) {
        const name = this.portNames.get(ifindex);
        if (name !== undefined && this.channels.get(name)?.role === role) this.deliver(name, frame);
      }
    };
    return new PortSocket(etherTypes, deliverAll, PORT_FRAMES_PER_TURN);
  }

  private deliver(name: string, frame: Buffer): void {
    this.tally(name)["in-pkts"]++;
    this.onFrame(name, frame);
  }

  private tally(name: string): ControlCounters {
    let tally = this.tallies.get(name);
    if (tally === undefined)
      this.tallies.set(name, (tally = { "in-pkts": 0, "in-discards": 0, "out-pkts": 0, "out-errors": 0 }));
    return tally;
  }
}
