/**
 * Both ends of a Key Error Reply. Two systems with different keys cannot authenticate anything that the other
 * says, so the reply is heeded only by a system that has never been in an MSLAG and has no neighbour.
 */
import type { Mac } from "../wire/mac.js";
import { compareSystemIds } from "../wire/system-id.js";
import type { Payload } from "./frame.js";
import type { Mslag } from "./mslag.js";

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
  private repliedAt = -Infinity;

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
    this.stranger = { system: payload.sender.mac, until };
    if (payload.type !== "master-query" || now < this.repliedAt + REPLY_INTERVAL) return;
    const mslag = payload.packets
      .flatMap(({ id }) => mslags.get(id) ?? [])
      .find((own) => this.speaksFor(own, payload));
    if (mslag === undefined) return;
    this.repliedAt = now;
    mslag.send(payload.sender.mac, { type: "key-error-reply", session: payload.stamp?.session ?? null });
  }

  /** Before there is a master someone else must answer, or systems that start together would each become one. */
  private speaksFor({ election, hasOthers, system }: Mslag, { sender }: Payload): boolean {
    if (election.master !== null) return election.role === "master";
    return hasOthers || (this.refusal === null && compareSystemIds(system, sender) > 0);
  }
}
