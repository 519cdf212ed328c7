import { existsSync, mkdirSync, readFileSync, rmSync, writeFileSync } from "node:fs";
import { dirname, join } from "node:path";
import { Service } from "../../../control/tools/lab/programs.js";
import { makeInitramfs, quote } from "./initramfs.js";
import { CHECKOUT, type Kernel } from "./kernel.js";
import { machineWith, type Nics } from "./machines.js";
import { stageCheckout } from "./stage.js";

/** The guest's name for the one folder that it can write to. */
export const GUEST_OUTPUT = "/run/out";
const EMULATED_SLOWDOWN = 4;
/** Only on request: inside some virtual machines /dev/kvm opens, and then no guest ever boots. */
const USE_KVM = process.env.KVM === "1";
const KVM = ["-accel", "kvm", "-cpu", "host", "-smp", "2"];
/**
 * The guest's clock counts instructions, one a nanosecond, so that it sees a steady processor and keeps to
 * LACP's timeouts however slowly it is emulated.
 */
const EMULATION = ["-accel", "tcg", "-cpu", "Nehalem", "-smp", "1", "-icount", "shift=0"];

const BOOT_OPTIONS =
  "console=ttyS0 loglevel=5 panic=-1 oops=panic mitigations=off cryptomgr.notests init_on_alloc=0 tsc=reliable nokaslr audit=0 apparmor=0 rcupdate.rcu_expedited=1 nowatchdog";
/** Shortens a driver's busy waits a thousandfold. Emulated hardware answers at once, and emulating the wait is slow. */
const NO_BUSY_WAITING = "lpj=4000 no_timer_check";

export interface GuestJob {
  /** Names the folder under build/guests that keeps the console log and the output. */
  name: string;
  /** Runs in a compiled copy of the checkout. */
  command: string[];
  seconds: number;
  /** By default, virtio. */
  nics?: Nics;
}

export interface GuestOutcome {
  /** The host's name for GUEST_OUTPUT. */
  output: string;
  consoleLog: string;
  /** Null if the command ended with status 0. */
  failure: string | null;
}

export function share(tag: string, path: string, options = ""): string[] {
  const escaped = path.replaceAll(",", ",,");
  return ["-virtfs", `local,path=${escaped},mount_tag=${tag},security_model=none,multidevs=remap${options}`];
}

/** QEMU's arguments to boot the kernel, with its console on standard output. */
export function bootArguments(kernel: Kernel, initramfs: string, nics: Nics): string[] {
  return [
    ...(USE_KVM ? KVM : EMULATION),
    ...["-m", "2G", "-nodefaults", "-display", "none", "-serial", "stdio"],
    ...["-kernel", kernel.image, "-initrd", initramfs],
    ...["-append", nics === "igb" && !USE_KVM ? `${BOOT_OPTIONS} ${NO_BUSY_WAITING}` : BOOT_OPTIONS],
  ];
}

function script(kernel: Kernel, stage: string, command: readonly string[]): string {
  const env = {
    PATH: `${dirname(process.execPath)}:/usr/sbin:/usr/bin:/sbin:/bin`,
    MODPROBE_OPTIONS: kernel.modules ? `--dirname "${kernel.modules.root}"` : "",
    TMPDIR: "/run/tmp",
    // Emulating a compiler, and then the code that it writes, costs more than it saves.
    NODE_OPTIONS: USE_KVM ? "" : "--jitless",
    XLAG_LAB_SLOWDOWN: String(USE_KVM ? 1 : EMULATED_SLOWDOWN),
  };
  const settings = Object.entries(env).map(([name, value]) => `${name}=${value}`);
  return `uname -r >${GUEST_OUTPUT}/release\ncd ${quote(stage)} && exec env ${[...settings, ...command].map(quote).join(" ")}\n`;
}

function verdict(output: string, console: string): string | null {
  const status = join(output, "status");
  if (console.includes("Kernel panic")) return "its kernel panicked";
  if (!existsSync(status)) return "it stopped before its command ended";
  const code = Number(readFileSync(status, "utf8"));
  return code === 0 ? null : `its command ended with status ${code}`;
}

/** Boots `kernel` on a read-only view of this machine's files, runs one command, and powers off. */
export async function runGuest(kernel: Kernel, job: GuestJob): Promise<GuestOutcome> {
  const folder = join(CHECKOUT, "build/guests", job.name.replace(/[^\w.+-]/g, "_"));
  const [output, stage, consoleLog] = [
    join(folder, "out"),
    join(folder, "stage"),
    join(folder, "console.log"),
  ];
  rmSync(folder, { recursive: true, force: true });
  mkdirSync(output, { recursive: true });
  stageCheckout(stage);
  writeFileSync(join(output, "command"), script(kernel, stage, job.command));

  const { nics = "virtio" } = job;
  const qemu = new Service(
    [
      ...machineWith(nics),
      ...bootArguments(kernel, makeInitramfs(kernel, folder), nics),
      "-no-reboot",
      ...share("root", "/", ",readonly=on"),
      ...share("out", output),
    ],
    consoleLog,
  );
  const watchdog = setTimeout(() => qemu.signal("SIGKILL"), job.seconds * 1000);
  const ending = await qemu.exited;
  clearTimeout(watchdog);
  rmSync(stage, { recursive: true });
  const failure =
    ending === "SIGKILL" ? `it hung, and was ended after ${job.seconds} s` : verdict(output, qemu.log());
  return { output, consoleLog, failure };
}
