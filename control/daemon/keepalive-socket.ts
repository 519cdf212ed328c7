/** The sockets of the keepalive: for each path, UDP to the other daemons and ICMP to their kernels. */
import type { Socket } from "node:dgram";
import { hasCode, messageOf } from "../kernel/linux/errors.js";
import { deviceOf, EchoSocket, openUdp } from "../kernel/linux/ip-sockets.js";
import {
  canonical,
  type KeepaliveConfig,
  type KeepalivePath,
  keepalivePaths,
} from "../portal/liveness/config.js";
import { isPing, PING_LENGTH } from "../portal/liveness/ping.js";
import { monotonicNow } from "./clock.js";
import type { Journal } from "./journal.js";

const RETRY_DELAY = 250;
/** An echo request holds the ping, when it was sent, and to whom. */
const Offset = { time: PING_LENGTH, address: PING_LENGTH + 8 } as const;

type Listener = (from: string, payload: Buffer, roundTrip?: number) => void;

function whyUnbound(error: unknown, path: KeepalivePath, port: number): string {
  if (hasCode(error, "ENODEV")) return `there is no interface or VRF ${deviceOf(path)} yet`;
  if (hasCode(error, "EADDRNOTAVAIL")) return `no interface has the address ${path.address} yet`;
  if (hasCode(error, "EADDRINUSE")) return `another program uses UDP port ${port} on ${path.address}`;
  return messageOf(error);
}

/** One path's sockets. It keeps trying while its address or device is not to be had. */
class PathSockets {
  private udp: Socket | null = null;
  private icmp: EchoSocket | null = null;
  private problem: string | null = null;
  private retry: NodeJS.Timeout | undefined;

  constructor(
    private readonly path: KeepalivePath,
    private readonly port: number,
    private readonly onMessage: Listener,
    private readonly journal: Journal,
  ) {
    this.open();
  }

  send(to: string, payload: Buffer): void {
    if (isPing(payload)) return this.ping(to, payload);
    this.udp?.send(payload, this.port, to, (error) => {
      // A device that was deleted and made again is another one to the kernel.
      if (error !== null && deviceOf(this.path) !== undefined) this.retry ??= this.openLater();
    });
  }

  close(): void {
    clearTimeout(this.retry);
    this.udp?.close();
    this.icmp?.close();
    this.udp = this.icmp = null;
  }

  private openLater(): NodeJS.Timeout | undefined {
    return this.udp === null ? undefined : setTimeout(() => this.open(), RETRY_DELAY);
  }

  private open(): void {
    const { path, port, journal } = this;
    this.close();
    this.retry = undefined;
    try {
      this.udp = openUdp(path, port);
      this.udp.on("message", (payload, { address }) => isPing(payload) || this.onMessage(address, payload));
      this.udp.on("error", () => (this.retry ??= this.openLater()));
      this.icmp = new EchoSocket(path, (data) => this.receivePong(data));
      if (this.problem !== null) journal.info("portal", `the keepalive now works on ${path.address}`);
      this.problem = null;
    } catch (error) {
      const problem = whyUnbound(error, path, port);
      if (problem !== this.problem) journal.warn("portal", `the keepalive cannot start: ${problem}`);
      this.problem = problem;
      this.retry = setTimeout(() => this.open(), RETRY_DELAY);
    }
  }

  private ping(to: string, payload: Buffer): void {
    const data = Buffer.concat([payload, Buffer.alloc(8), Buffer.from(to)]);
    data.writeDoubleBE(monotonicNow(), Offset.time);
    try {
      this.icmp?.send(to, data);
    } catch {
      // No route, or a firewall: the same as a lost packet.
    }
  }

  private receivePong(data: Buffer): void {
    const payload = data.subarray(0, PING_LENGTH);
    if (data.length <= Offset.address || !isPing(payload)) return;
    const roundTrip = monotonicNow() - data.readDoubleBE(Offset.time);
    if (roundTrip >= 0 && roundTrip < Infinity)
      this.onMessage(data.toString("latin1", Offset.address), payload, roundTrip);
  }
}

export class KeepaliveSocket {
  /** By what they are bound to. */
  private paths = new Map<string, PathSockets>();
  private readonly byPeer = new Map<string, PathSockets>();

  constructor(
    private readonly onMessage: Listener,
    private readonly journal: Journal,
  ) {}

  /** A path that has not changed keeps its sockets. */
  configure(keepalive: KeepaliveConfig | undefined): void {
    const port = keepalive?.port ?? 0;
    const wanted = new Map(
      keepalivePaths(keepalive).map((path) => [`${path.address} ${path.device} ${port}`, path]),
    );
    const before = this.paths;
    for (const [key, sockets] of before) if (!wanted.has(key)) sockets.close();
    this.paths = new Map();
    this.byPeer.clear();
    for (const [key, path] of wanted) {
      const sockets = before.get(key) ?? new PathSockets(path, port, this.onMessage, this.journal);
      this.paths.set(key, sockets);
      for (const peer of path.peers) this.byPeer.set(canonical(peer), sockets);
    }
  }

  /** A failure is not reported: to the protocol it is the same as a lost packet. */
  send(to: string, payload: Buffer): void {
    this.byPeer.get(to)?.send(to, payload);
  }

  close(): void {
    this.configure(undefined);
  }
}
