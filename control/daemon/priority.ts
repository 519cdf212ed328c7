import { getPriority, setPriority } from "node:os";

const NICENESS = -10;

/**
 * Puts the daemon ahead of ordinary work, which on a busy machine would make it miss the protocols' timers.
 * A priority that the operator chose stands.
 */
export function raisePriority(): void {
  try {
    if (getPriority() === 0) setPriority(NICENESS);
  } catch {
    // It takes CAP_SYS_NICE, and the daemon works without.
  }
}
