import { printable } from "../../base/wire/text.js";
import type { HistoryEntry } from "../../daemon/control/protocol.js";

/** Lines like a log's, which need no heading and so also suit `--watch`. */
export function render(events: readonly HistoryEntry[]): string {
  if (events.length === 0) return "No events.";
  return events
    .map(({ time, level, subject, message }) =>
      printable(`${time}  ${level.padEnd(5)}  ${subject}: ${message}`),
    )
    .join("\n");
}
