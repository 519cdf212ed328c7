/**
 * Both ends of a Key Error Reply. Two systems with different keys cannot authenticate anything that the other
 * says, so the reply is heeded only by a system that has never been in an MSLAG and has no neighbour.
 */
import { LIMITS } from "../../base/model/limits.js";
import type { Mac } from "../../base/wire/mac.js";
import { compareSystemIds } from "../../base/wire/system-id.js";
import type { Payload } from "./frame.js";
import type { Mslag } from "./mslag.js";

/** In each such time a sender gets one reply, and at most a portal's worth of senders get any. */
const REPLY_INTERVAL = 100;

interface Evidence {
  readonly system: Mac;
  readonly until: number;
}

export class KeyErrors {
  /** A system that refuses this one's key. */
  private refusal: Evidence | null = null;
  /** A system whose key this one refuses. */
  private stranger: Evidence | null = null;
  private readonly answered = new Set<Mac>();
  private answeredSince = -Infinity;

  /** Why the links must stay closed, for as long as the replies keep coming. */
  get hold(): string | null {
    if (this.refusal === null) return null;
    return `key error: system ${this.refusal.system} refuses this system's key; make portal.key and portal.authentication match`;
  }

  get warning(): string | null {
    if (this.stranger === null) return null;
    return `wrong key in packets from ${this.stranger.system}; make portal.key and portal.authentication match`;
  }

  refusedBy(system: Mac, until: number): void {
    this.refusal = { system, until };
  }

  clearRefusal(): void {
    this.refusal = null;
  }

  expire(now: number): void {
    if (now >= (this.refusal?.until ?? now)) this.refusal = null;
    if (now >= (this.stranger?.until ?? now)) this.stranger = null;
  }

  /** Notes a frame with a wrong key, and answers it if it is a Master Query. */
  refuse(payload: Payload, mslags: ReadonlyMap<number, Mslag>, until: number, now: number): void {
    const system = payload.sender.mac;
    this.stranger = { system, until };
    if (payload.type !== "master-query") return;
    const mslag = payload.packets
      .flatMap(({ id }) => mslags.get(id) ?? [])
      .find((own) => this.speaksFor(own, payload));
    if (mslag === undefined || !this.takeTurn(system, now)) return;
    mslag.send(system, { type: "key-error-reply", session: payload.stamp?.session ?? null });
  }

  private takeTurn(system: Mac, now: number): boolean {
    if (now >= this.answeredSince + REPLY_INTERVAL) {
      this.answered.clear();
      this.answeredSince = now;
    }
    if (this.answered.has(system) || this.answered.size >= LIMITS.systems) return false;
    this.answered.add(system);
    return true;
  }

  /** Before there is a master someone else must answer, or systems that start together would each become one. */
  private speaksFor({ election, hasOthers, system }: Mslag, { sender }: Payload): boolean {
    if (election.master !== null) return election.role === "master";
    return hasOthers || (this.refusal === null && compareSystemIds(system, sender) > 0);
  }
}
