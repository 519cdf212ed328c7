import { native } from "./native.js";

/** The longest time, in milliseconds, for which the event loop was busy or overslept. The first call starts the count. */
export function longestStall(): number {
  return native.longestStall();
}
