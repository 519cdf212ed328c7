import { native } from "./native.js";
import type { PacketSocket } from "./packet-socket.js";

export interface Ping<T> {
  /** Pings with the same key are the same target, which keeps its count of misses. */
  key: string;
  subject: T;
  frame: Buffer;
  /** They must stay open until `update` has taken them out, and nothing else may read them. */
  sockets: readonly PacketSocket[];
}

/**
 * Sends each frame every `interval` milliseconds, from a thread of its own. A target is reported alive at its
 * first answer, which is any frame with the addresses swapped, and dead after `misses` rounds without one,
 * and again every 200 rounds. Rounds are counted and not time, so a stall on this side blames nobody.
 */
export class Pinger<T> {
  private readonly targets = new Map<number, Ping<T>>();
  private nextId = 0;
  private readonly thread;

  constructor(interval: number, misses: number, onVerdict: (subject: T, alive: boolean) => void) {
    this.thread = new native.Pinger(interval, misses, (id, alive) => {
      const ping = this.targets.get(id);
      if (ping !== undefined) onVerdict(ping.subject, alive);
    });
  }

  update(pings: readonly Ping<T>[]): void {
    const before = new Map([...this.targets].map(([id, ping]) => [ping.key, { id, ping }]));
    for (const ping of pings) {
      const known = before.get(ping.key);
      before.delete(ping.key);
      // A change waits for the round under way, so none is made in vain.
      if (known !== undefined && sendsTheSame(known.ping, ping)) continue;
      const id = known?.id ?? this.nextId++;
      this.targets.set(id, ping);
      this.thread.set(
        id,
        ping.frame,
        ping.sockets.map(({ fd }) => fd),
      );
    }
    for (const { id } of before.values()) {
      this.targets.delete(id);
      this.thread.remove(id);
    }
  }

  close(): void {
    this.targets.clear();
    this.thread.close();
  }
}

function sendsTheSame<T>(a: Ping<T>, b: Ping<T>): boolean {
  const sameSockets =
    a.sockets.length === b.sockets.length && a.sockets.every((socket, at) => socket === b.sockets[at]);
  return sameSockets && a.frame.equals(b.frame);
}
