import { closeSync, constants, openSync } from "node:fs";
import { CONTROL_SOCKET } from "./protocol.js";

/** A name for the control socket, valid until `close`, that fits a socket address however long `runDir` is. */
export function openSocketPath(runDir: string): { path: string; close(): void } {
  const fd = openSync(runDir, constants.O_RDONLY | constants.O_DIRECTORY);
  return { path: `/proc/self/fd/${fd}/${CONTROL_SOCKET}`, close: () => closeSync(fd) };
}
