/** Control frames: a packet socket for each interface, so that a flood on one cannot crowd out another. */
import { unless } from "../kernel/linux/errors.js";
import type { Link } from "../kernel/linux/links.js";
import { CONTROL_PRIORITY, PacketSocket } from "../kernel/linux/packet-socket.js";
import { NEAREST_BRIDGE } from "../protocols/lldp/lldpdu.js";
import { monotonicNow } from "./clock.js";
import type { ControlCounters } from "./control/protocol.js";
import { PEER_LINK_FILTER, PORT_FILTER } from "./frame-filters.js";

const WINDOW = 50;

/** A socket gives `perTurn` frames in a turn of the event loop, and rests after `perWindow` in a window. */
const ROLES = {
  port: {
    filter: PORT_FILTER,
    buffer: 2 ** 16,
    perTurn: 8,
    perWindow: 32,
  },
  "peer-link": {
    filter: PEER_LINK_FILTER,
    // A whole FDB may arrive at once.
    buffer: 2 ** 23,
    perTurn: 16,
    perWindow: 2048,
  },
};
export type Role = keyof typeof ROLES;

class Port {
  readonly socket: PacketSocket;
  private window = { start: -Infinity, frames: 0 };
  private rest: NodeJS.Timeout | undefined;

  constructor(
    name: string,
    readonly role: Role,
    private readonly onFrames: (frames: Buffer[]) => void,
  ) {
    const { filter, buffer } = ROLES[role];
    this.socket = new PacketSocket({
      interface: name,
      filter,
      receiveBuffer: buffer,
      sendBuffer: buffer,
      priority: CONTROL_PRIORITY,
    });
    // Switched interfaces are promiscuous, so only LLDP has to ask for its address.
    unless(["ENODEV"], () => this.socket.joinGroup(NEAREST_BRIDGE));
    this.listen();
  }

  close(): void {
    clearTimeout(this.rest);
    this.socket.close();
  }

  private listen(): void {
    const { perTurn, perWindow } = ROLES[this.role];
    this.socket.listen((frames) => {
      const now = monotonicNow();
      if (now >= this.window.start + WINDOW) this.window = { start: now, frames: 0 };
      this.window.frames += frames.length;
      this.onFrames(frames);
      if (this.window.frames < perWindow) return;
      this.socket.pause();
      this.rest = setTimeout(() => this.listen(), this.window.start + WINDOW - now);
    }, perTurn);
  }
}

export class ControlFrames {
  private readonly ports = new Map<string, Port>();
  private readonly tallies = new Map<string, ControlCounters>();

  constructor(private readonly onFrame: (name: string, frame: Buffer) => void) {}

  /** Keeps a socket on each of the `links` that has a role. */
  sync(roles: ReadonlyMap<string, Role>, links: ReadonlyMap<string, Link>): void {
    for (const [name, port] of this.ports) {
      if (port.role === roles.get(name) && port.socket.ifindex === links.get(name)?.ifindex) continue;
      port.close();
      this.ports.delete(name);
    }
    for (const name of this.tallies.keys()) if (!roles.has(name)) this.tallies.delete(name);
    for (const [name, role] of roles) {
      if (!links.has(name) || this.ports.has(name)) continue;
      const port = unless(["ENODEV"], () => new Port(name, role, (frames) => this.deliver(name, frames)));
      if (port !== null) this.ports.set(name, port);
    }
  }

  send(name: string, frame: Buffer): void {
    this.tally(name)[this.ports.get(name)?.socket.send(frame) ? "out-pkts" : "out-errors"]++;
  }

  /** Throws away what is waiting, for when it is too old to be believed. */
  discardWaiting(): void {
    for (const [name, { socket, role }] of this.ports)
      this.tally(name)["in-discards"] += socket.receive(ROLES[role].perWindow * 16).length;
  }

  counters(name: string): ControlCounters {
    const tally = this.tally(name);
    tally["in-discards"] += this.ports.get(name)?.socket.takeDrops() ?? 0;
    return { ...tally };
  }

  close(): void {
    this.sync(new Map(), new Map());
  }

  private deliver(name: string, frames: Buffer[]): void {
    this.tally(name)["in-pkts"] += frames.length;
    for (const frame of frames) this.onFrame(name, frame);
  }

  private tally(name: string): ControlCounters {
    let tally = this.tallies.get(name);
    if (tally === undefined)
      this.tallies.set(name, (tally = { "in-pkts": 0, "in-discards": 0, "out-pkts": 0, "out-errors": 0 }));
    return tally;
  }
}
