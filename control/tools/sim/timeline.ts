import { table } from "../../base/wire/text.js";
import type { TimelineEntry } from "./world.js";

const MARKS: Record<TimelineEntry["level"], string> = {
  action: "==> ",
  info: "",
  warn: "warning: ",
  error: "error: ",
  violation: "FAILED: ",
};

export function timelineText(timeline: readonly TimelineEntry[]): string {
  const rows = timeline.map(({ time, source, level, text }) => [
    (time / 1000).toFixed(4).padStart(9),
    source,
    MARKS[level] + text,
  ]);
  return table(["  SECONDS", "WHERE", "WHAT"], rows);
}
