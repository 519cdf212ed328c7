import { native } from "./native.js";
import type { PacketSocket } from "./packet-socket.js";

export interface Ping<T> {
  /** Pings with the same key are the same target, which keeps its count of misses. */
  key: string;
  subject: T;
  probe: Buffer;
  /** Tells the target not to count on this link. It is sent while the target is unheard or `shunned`. */
  refusal: Buffer;
  shunned: boolean;
  /** An octet that something sets for any frame from the target. It must stay mapped as the sockets stay open. */
  heard: Uint8Array | null;
  /** They must stay open until `update` has taken them out, and nothing else may read them. */
  sockets: readonly PacketSocket[];
}

/** Without traffic a late verdict loses nothing. So rounds are then this many times as long, up to so many milliseconds. */
const Idle = { factor: 4, longest: 20 } as const;

/**
 * Sends each probe every `interval` milliseconds, from a thread of its own. A target is reported alive at its
 * first echo. It is reported dead when it refuses, or after `misses` rounds with neither an echo nor a mark (more
 * on a link that has been losing them), and again every 200 rounds. Rounds are counted and not time, so a stall
 * on this side blames nobody.
 */
export class Pinger<T> {
  private readonly targets = new Map<number, Ping<T>>();
  private readonly ids = new Map<string, number>();
  private nextId = 0;
  private readonly thread;

  /** `traffic` is an octet that something sets for any frame forwarded. It must stay mapped until `close`. */
  constructor(
    interval: number,
    misses: number,
    traffic: Uint8Array | null,
    onVerdict: (subject: T, alive: boolean) => void,
  ) {
    const idleInterval = Math.max(interval, Math.min(Idle.factor * interval, Idle.longest));
    this.thread = new native.Pinger(interval, idleInterval, misses, traffic, (id, alive) => {
      const ping = this.targets.get(id);
      if (ping !== undefined) onVerdict(ping.subject, alive);
    });
  }

  update(pings: readonly Ping<T>[]): void {
    const unwanted = new Map(this.ids);
    for (const ping of pings) {
      unwanted.delete(ping.key);
      const id = this.ids.get(ping.key) ?? this.nextId++;
      const known = this.targets.get(id);
      // A change waits for the round under way, so none is made in vain.
      if (known !== undefined && doesTheSame(known, ping)) continue;
      const sockets = ping.sockets.map(({ fd }) => fd);
      this.thread.set(id, ping.probe, ping.refusal, sockets, ping.heard, ping.shunned);
      this.ids.set(ping.key, id);
      this.targets.set(id, ping);
    }
    for (const [key, id] of unwanted) {
      this.thread.remove(id);
      this.ids.delete(key);
      this.targets.delete(id);
    }
  }

  /** The length of the longest echo that the socket has had from the target since the last call, or 0. */
  takeLongestEcho(key: string, socket: PacketSocket): number {
    const id = this.ids.get(key);
    return id === undefined ? 0 : this.thread.takeLongestEcho(id, socket.fd);
  }

  close(): void {
    this.thread.close();
    this.targets.clear();
    this.ids.clear();
  }
}

function doesTheSame<T>(a: Ping<T>, b: Ping<T>): boolean {
  const sameSockets =
    a.sockets.length === b.sockets.length && a.sockets.every((socket, at) => socket === b.sockets[at]);
  const sameMark = a.heard?.byteOffset === b.heard?.byteOffset;
  return sameSockets && sameMark && a.shunned === b.shunned && a.probe.equals(b.probe);
}
