import { closeSync, constants, openSync } from "node:fs";
import { CONTROL_SOCKET } from "./protocol.js";

/** It needs no right to read the folder. */
const O_PATH = 0o10000000;

/** A name for the control socket, valid until `close`, that fits a socket address however long `runDir` is. */
export function openSocketPath(runDir: string, name = CONTROL_SOCKET): { path: string; close(): void } {
  const fd = openSync(runDir, O_PATH | constants.O_DIRECTORY);
  return { path: `/proc/self/fd/${fd}/${name}`, close: () => closeSync(fd) };
}
