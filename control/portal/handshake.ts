/**
 * Tells fresh packets from replays, duplicates and stragglers.
 *
 * Each end numbers its packets within a random session and echoes the last number it heard. A packet counts
 * only if it echoes one of ours, so no counter has to outlive the daemon.
 */
import type { Reader, Writer } from "../base/wire/octets.js";

/** Names one packet. Both numbers have 48 bits. */
export interface Stamp {
  readonly session: number;
  readonly sequence: number;
}

const NO_STAMP: Stamp = { session: 0, sequence: 0 };

export function readStamp(input: Reader): Stamp {
  return { session: input.uint(6), sequence: input.uint(6) };
}

export function writeStamp(out: Writer, { session, sequence }: Stamp): void {
  out.uint(6, session).uint(6, sequence);
}

export class Handshake {
  /** The last of our sequence numbers. */
  sent = 0;
  /** The last fresh packet of the other end. */
  heard = NO_STAMP;
  private readonly session: number;
  /** The highest of our sequence numbers that the other end has echoed. */
  private echoed = 0;

  constructor(random: () => number) {
    this.session = 1 + Math.floor(random() * (2 ** 48 - 1));
  }

  next(): Stamp {
    return { session: this.session, sequence: ++this.sent };
  }

  /** An "unproven" packet deserves an answer that echoes it, and no more. */
  check(stamp: Stamp, echo: Stamp): "old" | "unproven" | "fresh" | "new-session" {
    const known = stamp.session === this.heard.session;
    if (stamp.session === 0 || (known && stamp.sequence <= this.heard.sequence)) return "old";
    if (echo.session !== this.session || echo.sequence > this.sent) return "unproven";
    if (!known && echo.sequence <= this.echoed) return "unproven";
    this.heard = stamp;
    this.echoed = Math.max(this.echoed, echo.sequence);
    return known ? "fresh" : "new-session";
  }
}
