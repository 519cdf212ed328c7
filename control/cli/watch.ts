/** `show --watch`: asks again and again, and outlasts a restart of the daemon. */
import { setTimeout as sleep } from "node:timers/promises";
import { messageOf } from "../kernel/linux/errors.js";
import { complain, outputClosed, print } from "./output.js";

const CLEAR_SCREEN = "\x1b[H\x1b[2J";

/** Runs until the output closes. Only a failure of the first `poll` ends it: that one is probably a wrong option. */
export async function watch(poll: () => Promise<void>, seconds: number): Promise<void> {
  await poll();
  let lastFailure: string | null = null;
  while (!outputClosed()) {
    await sleep(seconds * 1000);
    try {
      await poll();
      if (lastFailure !== null) complain("xlag: the daemon answers again");
      lastFailure = null;
    } catch (error) {
      if (messageOf(error) !== lastFailure) complain(`xlag: ${messageOf(error)}`);
      lastFailure = messageOf(error);
    }
  }
}

/** Redraws a terminal; anywhere else, prints a text only if it differs from the one before. */
export function changePrinter(json: boolean): (text: string) => void {
  let last: string | undefined;
  return (text) => {
    if (process.stdout.isTTY && !json) print(CLEAR_SCREEN + text);
    else if (text !== last) print(json || last === undefined ? text : `\n${text}`);
    last = text;
  };
}
