import { randomBytes } from "node:crypto";
import { mkdirSync, mkdtempSync, readdirSync, readFileSync, rmSync } from "node:fs";
import { constants, tmpdir } from "node:os";
import { join } from "node:path";
import { messageOf } from "../../kernel/linux/errors.js";
import { type CommandLine, run, Service, type ServiceOptions } from "./programs.js";

const LOG_LINES = Number(process.env.XLAG_LAB_LOG_LINES ?? 25);
const SIGNALS = ["SIGINT", "SIGTERM", "SIGHUP"] as const;
const open = new Set<Lab>();

function closeAll(): void {
  for (const lab of open) lab.close();
}

function exitOn(signal: (typeof SIGNALS)[number]): void {
  process.exit(128 + constants.signals[signal]);
}

function guardExit(method: "on" | "off"): void {
  process[method]("exit", closeAll);
  for (const signal of SIGNALS) process[method](signal, exitOn);
}

/** Shortens a line of the daemon's JSON log, and leaves any other as it is. */
function readable(line: string): string {
  const [, time, subject, rest] =
    /^\{"level":\d+,"time":(\d+),.*?"subject":"(.*?)","msg":"(.*)"\}$/.exec(line) ?? [];
  return time === undefined
    ? line
    : `${new Date(Number(time)).toISOString().slice(11, 23)} ${subject}: ${rest}`;
}

/** Owns all that an experiment makes, and undoes it when closed or when this process ends. */
export class Lab {
  /** Starts the names of its namespaces. */
  readonly name = `xlag-${randomBytes(3).toString("hex")}`;
  private readonly undo: (() => void)[] = [];
  private scratch: string | undefined;
  private bpffs: string | undefined;
  private numbers = 0;

  /** A scratch folder. Nothing exists before its first use, so an unused lab needs no closing. */
  get folder(): string {
    if (this.scratch !== undefined) return this.scratch;
    if (process.getuid?.() !== 0) throw new Error("A lab makes network namespaces, which needs root.");
    const folder = mkdtempSync(join(tmpdir(), `${this.name}-`));
    this.onClose(() => rmSync(folder, { recursive: true, force: true }));
    return (this.scratch = folder);
  }

  /** A BPF file system of the lab's own. */
  get pinFolder(): string {
    if (this.bpffs !== undefined) return this.bpffs;
    const folder = join(this.folder, "bpffs");
    mkdirSync(folder);
    run(["mount", "-t", "bpf", "bpf", folder]);
    this.onClose(() => run(["umount", "--lazy", folder]));
    return (this.bpffs = folder);
  }

  /** 1, 2, 3 and so on, for addresses and indexes that must differ. */
  nextNumber(): number {
    return ++this.numbers;
  }

  /** Steps run in reverse order. They are synchronous so that they can run while the process exits. */
  onClose(step: () => void): void {
    if (open.size === 0) guardExit("on");
    open.add(this);
    this.undo.push(step);
  }

  /** Starts a process that ends with the lab. Its output is added to the log called `label`. */
  spawn(label: string, command: CommandLine, options?: ServiceOptions): Service {
    const service = new Service(command, join(this.folder, `${label}.log`), options);
    this.onClose(() => service.signal("SIGKILL"));
    return service;
  }

  /** The end of every log. */
  logs(): string {
    const folder = this.scratch;
    if (folder === undefined) return "";
    return readdirSync(folder)
      .filter((file) => file.endsWith(".log"))
      .map((file) => ({ file, text: readFileSync(join(folder, file), "utf8").trimEnd() }))
      .filter(({ text }) => text !== "")
      .map(({ file, text }) =>
        [`--- ${file}`, ...text.split("\n").slice(-LOG_LINES).map(readable)].join("\n"),
      )
      .join("\n");
  }

  close(): void {
    for (const step of this.undo.splice(0).reverse()) {
      try {
        step();
      } catch (error) {
        console.error(`could not clean up: ${messageOf(error)}`);
      }
    }
    this.scratch = this.bpffs = undefined;
    if (open.delete(this) && open.size === 0) guardExit("off");
  }
}

/** Runs `body` in a new lab and closes it. A failure prints the lab's logs first. */
export async function withLab<T>(body: (lab: Lab) => T | Promise<T>): Promise<T> {
  const lab = new Lab();
  try {
    return await body(lab);
  } catch (error) {
    const logs = lab.logs();
    if (logs !== "") console.error(logs);
    throw error;
  } finally {
    lab.close();
  }
}
