/** The run folder and the pin folder: making them, and keeping a second daemon out. */
import { existsSync, mkdirSync, readFileSync, readlinkSync, rmdirSync, rmSync, writeFileSync } from "node:fs";
import { dirname, join } from "node:path";
import { setTimeout as sleep } from "node:timers/promises";
import * as z from "zod";
import { messageOf, unless } from "../kernel/linux/errors.js";
import { isBpffs, mountBpffs, tryLock } from "../kernel/linux/files.js";
import type { Closable } from "../kernel/linux/native.js";
import { CONTROL_SOCKET, READ_SOCKET } from "./control/protocol.js";
import type { Journal } from "./journal.js";

export const RunFile = {
  socket: CONTROL_SOCKET,
  readSocket: READ_SOCKET,
  instance: "instance.json",
  state: "state.json",
  nextState: "state.json.new",
  /** Exists while the system is drained. It outlasts even a cold start. */
  drained: "drained",
} as const;

const USUAL_BPFFS = "/sys/fs/bpf";
/** A daemon that was killed a moment ago holds its locks until the kernel has taken it apart. */
const LOCK_ATTEMPTS = 50;
const LOCK_PAUSE = 10;
/** That takes an RCU grace period for each interface, so one that is seen to be ending gets longer. */
const LOCK_ATTEMPTS_WHILE_ENDING = 2000;

const instanceSchema = z.object({
  version: z.literal(1),
  pid: z.number(),
  "pin-dir": z.string(),
  netns: z.string(),
  /** Their partners notice the end of the data plane only by carrier. */
  "static-members": z.array(z.string()).default([]),
});

/** Who last used a run folder: enough to clean up after it. */
export type Instance = z.output<typeof instanceSchema>;

export function networkNamespace(): string {
  return readlinkSync("/proc/self/ns/net");
}

/** Writes a root-only file afresh, never through a link that was there before. */
export function writePrivate(path: string, text: string): void {
  rmSync(path, { force: true });
  writeFileSync(path, text, { flag: "wx", mode: 0o600 });
}

export function writeInstance(runDir: string, pinDir: string, staticMembers: string[] = []): void {
  const instance: Instance = {
    version: 1,
    pid: process.pid,
    "pin-dir": pinDir,
    netns: networkNamespace(),
    "static-members": staticMembers,
  };
  writePrivate(join(runDir, RunFile.instance), JSON.stringify(instance));
}

export function readInstance(runDir: string): Instance | null {
  try {
    return instanceSchema.parse(JSON.parse(readFileSync(join(runDir, RunFile.instance), "utf8")));
  } catch {
    return null;
  }
}

export function emptyRunDir(runDir: string): void {
  for (const file of Object.values(RunFile)) rmSync(join(runDir, file), { force: true });
}

export function removeIfEmpty(folder: string): void {
  unless(["ENOENT", "ENOTEMPTY", "EBUSY"], () => rmdirSync(folder));
}

/** A process gives up its memory, and with it its command line, before its files. */
function isEnding(pid: number | undefined): boolean {
  return (
    pid !== undefined &&
    unless(["ENOENT", "ESRCH"], () => readFileSync(`/proc/${pid}/cmdline`, "utf8")) === ""
  );
}

async function claim(
  folder: string,
  whenTaken: () => string,
  holderIsEnding = (): boolean => false,
): Promise<Closable> {
  try {
    mkdirSync(folder, { recursive: true, mode: 0o700 });
  } catch (error) {
    throw new Error(`cannot make the folder ${folder}: ${messageOf(error)}`, { cause: error });
  }
  for (let attempt = 1; ; attempt++) {
    const attempts = holderIsEnding() ? LOCK_ATTEMPTS_WHILE_ENDING : LOCK_ATTEMPTS;
    const lock = tryLock(folder);
    if (lock !== null) return lock;
    if (attempt >= attempts) throw new Error(whenTaken());
    await sleep(LOCK_PAUSE);
  }
}

export function claimRunDir(runDir: string): Promise<Closable> {
  const holder = (): number | undefined => readInstance(runDir)?.pid;
  const whenTaken = (): string => {
    const pid = holder();
    const who = pid === undefined ? "another daemon" : `another daemon (pid ${pid})`;
    return `${who} is already running in ${runDir}; stop it, or choose another --run-dir`;
  };
  return claim(runDir, whenTaken, () => isEnding(holder()));
}

export function claimPinDir(pinDir: string): Promise<Closable> {
  return claim(
    pinDir,
    () => `another daemon is already using ${pinDir}; stop it, or choose another --pin-dir`,
  );
}

/** Mounts the usual bpffs if the folder is to be on it. Any other is the operator's to mount. */
export function requireBpffs(pinDir: string, journal: Journal): void {
  let existing = pinDir;
  while (!existsSync(existing)) existing = dirname(existing);
  if (isBpffs(existing)) return;
  if (existing !== USUAL_BPFFS)
    throw new Error(`${pinDir} is not on a BPF file system; mount one with "mount -t bpf bpf FOLDER"`);
  mountBpffs(USUAL_BPFFS);
  journal.warn(
    "daemon",
    `mounted a bpffs on ${USUAL_BPFFS}; under "ip netns exec" it ends with this process, so a restart is cold`,
  );
}
