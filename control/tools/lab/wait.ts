import { setTimeout as sleep } from "node:timers/promises";
import { messageOf } from "../../kernel/linux/errors.js";

/** How many times slower than real hardware this machine is. An emulated guest sets it. */
export const SLOWDOWN = Number(process.env.XLAG_LAB_SLOWDOWN ?? 1);

/**
 * Calls `check` until it neither throws nor returns false, null or undefined, and returns its value.
 * On timeout the error names `what` and the last thing thrown.
 */
export async function waitFor<T>(
  what: string,
  check: () => T | Promise<T>,
  seconds = 30,
): Promise<NonNullable<T>> {
  const deadline = performance.now() + seconds * 1000 * SLOWDOWN;
  for (let pause = 10; ; pause = Math.min(2 * pause, 100)) {
    let obstacle = "";
    try {
      const value = await check();
      if (value !== false && value !== null && value !== undefined) return value;
    } catch (error) {
      if (error instanceof Hopeless) throw error;
      obstacle = `: ${messageOf(error)}`;
    }
    if (performance.now() > deadline) throw new Error(`timed out waiting for ${what}${obstacle}`);
    await sleep(pause * SLOWDOWN);
  }
}

/** A failure that no waiting will mend, so `waitFor` passes it on at once. */
export class Hopeless extends Error {}

/** Like `waitFor`, for a function that only asserts. */
export async function eventually(what: string, assertion: () => unknown, seconds?: number): Promise<void> {
  await waitFor(what, async () => (await assertion(), true), seconds);
}
