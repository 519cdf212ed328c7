/** The log, the event history and the daemon's own counters. */
import { type Logger, pino } from "pino";
import type { Notice } from "../base/model/events.js";
import { printable } from "../base/wire/text.js";
import { monotonicNow } from "./clock.js";
import type { HistoryEntry } from "./control/protocol.js";

const HISTORY_LENGTH = 2000;
const LINES_PER_SECOND = 1000;
/** Octets of log that may wait for a slow reader. Lines beyond that are dropped. */
const LOG_BACKLOG = 2 ** 21;
const LEVELS = ["debug", "info", "warn", "error", "silent"];

export function openLog(level = process.env.XLAG_LOG_LEVEL ?? "info"): Logger {
  if (!LEVELS.includes(level)) throw new Error(`XLAG_LOG_LEVEL must be one of ${LEVELS.join(", ")}`);
  // Writing in the background keeps a stuck terminal or a full disk from stalling the protocols.
  const destination = pino.destination({ sync: false, maxLength: LOG_BACKLOG });
  destination.on("error", () => undefined);
  return pino({ level }, destination);
}

export class Journal {
  readonly counters = {
    reloads: 0,
    "refused-reloads": 0,
    "lapsed-leases": 0,
    "netlink-overruns": 0,
    "sentry-restarts": 0,
    "state-writes": 0,
    "state-write-errors": 0,
    "suppressed-log-lines": 0,
  };
  private readonly entries: HistoryEntry[] = [];
  private sequence = 0;
  private window = { start: -Infinity, lines: 0 };

  constructor(private readonly log: Pick<Logger, Notice["level"]>) {}

  readonly notify = ({ level, subject, message }: Notice): void => {
    const time = new Date().toISOString();
    this.entries[this.sequence % HISTORY_LENGTH] = {
      sequence: ++this.sequence,
      time,
      level,
      subject,
      message,
    };
    if (this.mayLog()) this.log[level]({ subject: printable(subject) }, printable(message));
  };

  info(subject: string, message: string): void {
    this.notify({ level: "info", subject, message });
  }

  warn(subject: string, message: string): void {
    this.notify({ level: "warn", subject, message });
  }

  error(subject: string, message: string): void {
    this.notify({ level: "error", subject, message });
  }

  history(): HistoryEntry[] {
    return this.entries.toSorted((a, b) => a.sequence - b.sequence);
  }

  private mayLog(): boolean {
    const now = monotonicNow();
    if (now >= this.window.start + 1000) this.window = { start: now, lines: 0 };
    if (++this.window.lines <= LINES_PER_SECOND) return true;
    if (this.window.lines === LINES_PER_SECOND + 1)
      this.log.warn({ subject: "daemon" }, "too many events to log; xlag show events has the latest");
    this.counters["suppressed-log-lines"]++;
    return false;
  }
}
