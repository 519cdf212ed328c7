import { closeSync, openSync, readSync } from "node:fs";

let known: number | undefined;

/** In octets. Node does not say, but the process's first mapping does. */
export function pageSize(): number {
  if (known !== undefined) return known;
  const start = Buffer.alloc(8192);
  const fd = openSync("/proc/self/smaps", "r");
  try {
    readSync(fd, start);
  } finally {
    closeSync(fd);
  }
  return (known = 1024 * Number(/^KernelPageSize: +(\d+) kB/m.exec(start.toString("latin1"))?.[1] ?? 4));
}
