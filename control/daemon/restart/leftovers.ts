import { existsSync } from "node:fs";
import { openDataPlane } from "../../kernel/dataplane/data-plane.js";
import {
  claimPinDir,
  claimRunDir,
  emptyRunDir,
  networkNamespace,
  readInstance,
  removeIfEmpty,
} from "../folders.js";
import { checkPrivileges } from "../privileges.js";
import { destroyDataPlane } from "./takeover.js";

const ignore = (): void => undefined;

async function removeDataPlane(pinDir: string): Promise<void> {
  const lock = await claimPinDir(pinDir);
  try {
    destroyDataPlane(openDataPlane({ pinDir, adopt: true, onSightings: ignore, onNotice: ignore }), pinDir);
    removeIfEmpty(pinDir);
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
    if (existsSync(pinDir)) await removeDataPlane(pinDir);
    emptyRunDir(runDir);
    return true;
  } finally {
    lock.close();
  }
}
