import { closeSync } from "node:fs";
import { u16 } from "./bytes.js";
import { native } from "./native.js";
import { Family, SOCK_DGRAM } from "./socket.js";

/** Tells the service manager, as sd_notify(3) does. Does nothing if there is none. */
export function notifyServiceManager(state: string, socketPath = process.env.NOTIFY_SOCKET): void {
  if (socketPath === undefined || socketPath === "") return;
  const address = Buffer.concat([u16(Family.unix), Buffer.from(socketPath.replace(/^@/, "\0"))]);
  const fd = native.openSocket(Family.unix, SOCK_DGRAM, 0);
  try {
    native.sendTo(fd, Buffer.from(state), address);
  } finally {
    closeSync(fd);
  }
}
