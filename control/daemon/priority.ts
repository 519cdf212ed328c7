import { readFileSync, writeFileSync } from "node:fs";
import { getPriority, setPriority } from "node:os";

const NICENESS = -10;

function leadsSession(): boolean {
  const [, , , session] = readFileSync("/proc/self/stat", "latin1").split(") ").at(-1)?.split(" ") ?? [];
  return Number(session) === process.pid;
}

/**
 * Puts the daemon ahead of ordinary work, which on a busy machine would make it miss the protocols' timers.
 * A priority that the operator chose stands.
 */
export function raisePriority(): void {
  try {
    if (getPriority() !== 0) return;
    setPriority(NICENESS);
    // Where the kernel shares the CPUs out by session, a process's own niceness counts only within its session.
    if (leadsSession()) writeFileSync("/proc/self/autogroup", String(NICENESS));
  } catch {
    // It takes CAP_SYS_NICE, and the daemon works without.
  }
}
