import { closeSync, openSync, statfsSync } from "node:fs";
import { type Closable, native } from "./native.js";

const BPF_FS_MAGIC = 0xcafe4a11;

export function isBpffs(path: string): boolean {
  return statfsSync(path).type >>> 0 === BPF_FS_MAGIC;
}

export function mountBpffs(path: string): void {
  native.mountBpffs(path);
}

export function unmount(path: string): void {
  native.unmount(path);
}

/** Locks a file or folder until `close` or the end of the process. Null if it is locked already. */
export function tryLock(path: string): Closable | null {
  const fd = openSync(path, "r");
  if (native.tryLock(fd)) return { close: () => closeSync(fd) };
  closeSync(fd);
  return null;
}
