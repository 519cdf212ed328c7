/**
 * Replay protection that stores nothing, after RFC 8967. Each run of a daemon numbers its frames within a
 * random session, and a session is believed only once it has answered a fresh challenge.
 */
import { LIMITS } from "../../base/model/limits.js";
import type { Mac } from "../../base/wire/mac.js";
import type { Stamp } from "../../portal/handshake.js";

/** The pause between challenges doubles: a system that is slow to answer is only slowed further by more of them. */
const ChallengePause = { first: 50, longest: 1600 } as const;
/** It outlasts the backlog of a machine on which many daemons start at once. */
const NONCE_LIFETIME = 20_000;
/** Milliseconds by which a frame may lag behind a later one of the other cast. */
const MOST_LAG = 500;
/** Forgetting a sender is safe: it is challenged again. */
const MOST_SENDERS = 4 * LIMITS.systems;

interface Sender {
  session: number | null;
  /** The highest sequence numbers seen. Unicast and multicast may take different links and overtake each other. */
  unicast: number;
  multicast: number;
  /** A recent frame. Once `MOST_LAG` has passed, nothing older is taken. */
  mark: { sequence: number; at: number } | null;
  challenge: { nonce: number; expires: number; repeatAt: number; pause: number } | null;
}

export function random48(random: () => number): number {
  return Math.floor(random() * 2 ** 24) * 2 ** 24 + Math.floor(random() * 2 ** 24);
}

export class ReplayGuard {
  private readonly senders = new Map<Mac, Sender>();

  constructor(private readonly random: () => number) {}

  check(
    system: Mac,
    stamp: Stamp,
    cast: "unicast" | "multicast",
    now: number,
  ): "fresh" | "replayed" | "unproven" {
    const sender = this.senders.get(system);
    if (sender?.session !== stamp.session) return "unproven";
    if (sender.mark !== null && now >= sender.mark.at + MOST_LAG) {
      sender.unicast = Math.max(sender.unicast, sender.mark.sequence);
      sender.multicast = Math.max(sender.multicast, sender.mark.sequence);
      sender.mark = null;
    }
    if (stamp.sequence <= sender[cast]) return "replayed";
    sender[cast] = stamp.sequence;
    sender.mark ??= { sequence: stamp.sequence, at: now };
    return "fresh";
  }

  /** The nonce to send, or null if one was sent a moment ago. */
  challenge(system: Mac, now: number): number | null {
    const sender = this.senders.get(system) ?? this.add(system);
    if (sender.challenge === null || now >= sender.challenge.expires) {
      const nonce = random48(this.random);
      sender.challenge = { nonce, expires: now + NONCE_LIFETIME, repeatAt: now, pause: ChallengePause.first };
    }
    const { challenge } = sender;
    if (now < challenge.repeatAt) return null;
    challenge.repeatAt = now + challenge.pause;
    challenge.pause = Math.min(2 * challenge.pause, ChallengePause.longest);
    return challenge.nonce;
  }

  /** Returns whether the reply proves a new session. */
  prove(system: Mac, { session, sequence }: Stamp, nonce: number, now: number): boolean {
    const sender = this.senders.get(system);
    if (sender?.challenge?.nonce !== nonce || now >= sender.challenge.expires) return false;
    sender.challenge = null;
    if (sender.session === session) return false;
    Object.assign(sender, { session, unicast: sequence, multicast: sequence, mark: null });
    return true;
  }

  forget(system: Mac): void {
    this.senders.delete(system);
  }

  private add(system: Mac): Sender {
    const [oldest] = this.senders.keys();
    if (oldest !== undefined && this.senders.size >= MOST_SENDERS) this.senders.delete(oldest);
    const sender = { session: null, unicast: 0, multicast: 0, mark: null, challenge: null };
    this.senders.set(system, sender);
    return sender;
  }
}
