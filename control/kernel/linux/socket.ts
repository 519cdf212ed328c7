import { u32 } from "./bytes.js";
import { unless } from "./errors.js";
import { native } from "./native.js";

export const Family = { unix: 1, netlink: 16, packet: 17 } as const;
export const SOCK_DGRAM = 2;
export const SOCK_RAW = 3;
export const SOL_SOCKET = 1;
const SO_ATTACH_BPF = 50;

const BUFFER_OPTIONS = { send: { capped: 7, forced: 32 }, receive: { capped: 8, forced: 33 } } as const;

/** The socket holds on to the program. */
export function attachProgram(fd: number, program: number): void {
  native.setOption(fd, SOL_SOCKET, SO_ATTACH_BPF, u32(program));
}

/** Goes past the system's maximum if the process is allowed to. */
export function setBufferSize(fd: number, direction: "send" | "receive", octets: number): void {
  const { capped, forced } = BUFFER_OPTIONS[direction];
  if (unless(["EPERM"], () => native.setOption(fd, SOL_SOCKET, forced, u32(octets))) === null)
    native.setOption(fd, SOL_SOCKET, capped, u32(octets));
}
