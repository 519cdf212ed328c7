import { existsSync } from "node:fs";
import { setTimeout as sleep } from "node:timers/promises";
import { openDataPlane } from "../../kernel/dataplane/data-plane.js";
import { darkenForGood } from "../dark-members.js";
import {
  claimPinDir,
  claimRunDir,
  emptyRunDir,
  networkNamespace,
  readInstance,
  removeIfEmpty,
} from "../folders.js";
import { checkPrivileges } from "../privileges.js";
import { sentriesOf } from "../sentry.js";
import { destroyDataPlane } from "./takeover.js";

/** A sentry sees within milliseconds that its data plane has gone. One that has been stopped is not waited for. */
const SENTRY_WAIT = { attempts: 200, pause: 10 };

const ignore = (): void => undefined;

async function removeDataPlane(pinDir: string, staticMembers: readonly string[]): Promise<void> {
  const lock = await claimPinDir(pinDir);
  try {
    darkenForGood(staticMembers);
    destroyDataPlane(openDataPlane({ pinDir, adopt: true, onSightings: ignore, onNotice: ignore }), pinDir);
    removeIfEmpty(pinDir);
    for (let left = SENTRY_WAIT.attempts; left > 0 && sentriesOf(pinDir).length > 0; left--)
      await sleep(SENTRY_WAIT.pause);
  } finally {
    lock.close();
  }
}

/** Cleans up after a daemon that ended without `xlag stop`. Returns false if none did. */
export async function removeLeftovers(runDir: string): Promise<boolean> {
  const instance = readInstance(runDir);
  if (instance === null) return false;
  checkPrivileges();
  const pinDir = instance["pin-dir"];
  const lock = await claimRunDir(runDir);
  try {
    // Interface numbers mean other interfaces in another namespace.
    if (instance.netns !== networkNamespace())
      throw new Error(
        `the daemon of ${runDir} has ended, and ran in another network namespace; run xlag stop there, ` +
          `or remove ${pinDir} if that namespace is gone`,
      );
    if (existsSync(pinDir)) await removeDataPlane(pinDir, instance["static-members"]);
    emptyRunDir(runDir);
    return true;
  } finally {
    lock.close();
  }
}
