/** Running other programs. Arguments go to them as they are, never through a shell. */
import { type ChildProcess, spawn, spawnSync, type StdioOptions } from "node:child_process";
import { closeSync, existsSync, openSync, readFileSync } from "node:fs";
import { join } from "node:path";
import { SLOWDOWN } from "./wait.js";

export type CommandLine = readonly [program: string, ...args: string[]];

export interface Outcome {
  status: number | null;
  stdout: string;
  stderr: string;
}

const TIME_LIMIT = 60_000 * SLOWDOWN;

/** Takes each program's Debian package, and throws, naming the packages, if any is missing. */
export function requirePrograms(packages: Record<string, string>): void {
  const folders = (process.env.PATH ?? "").split(":");
  const missing = Object.keys(packages).filter(
    (name) => !folders.some((folder) => existsSync(join(folder, name))),
  );
  if (missing.length === 0) return;
  const wanted = missing.map((name) => packages[name]).join(" ");
  throw new Error(`cannot find ${missing.join(", ")}; as root, run: apt-get install ${wanted}`);
}

function failure(command: CommandLine, cause: string): Error {
  return new Error(`${command.join(" ")}: ${cause.trim()}`);
}

/** Runs a short command and returns its output. Throws if it fails. */
export function run(command: CommandLine, input?: string): string {
  const [program, ...args] = command;
  const result = spawnSync(program, args, { input, encoding: "utf8", timeout: TIME_LIMIT });
  if (result.error) throw failure(command, result.error.message);
  if (result.status !== 0)
    throw failure(command, result.stderr || `ended with ${result.signal ?? result.status}`);
  return result.stdout;
}

/** Runs a command without blocking, and reports how it ended. */
export function attempt(command: CommandLine): Promise<Outcome> {
  const [program, ...args] = command;
  const child = spawn(program, args, { stdio: ["ignore", "pipe", "pipe"], timeout: TIME_LIMIT });
  const output = { stdout: "", stderr: "" };
  child.stdout.setEncoding("utf8").on("data", (text: string) => (output.stdout += text));
  child.stderr.setEncoding("utf8").on("data", (text: string) => (output.stderr += text));
  return new Promise((resolve, reject) => {
    child.on("error", (error) => reject(failure(command, error.message)));
    child.on("close", (status) => resolve({ status, ...output }));
  });
}

export interface ServiceOptions {
  env?: Record<string, string>;
  /** Opens Node's message channel to it. */
  ipc?: boolean;
}

/** A long-running process that writes to a log file, and that dies with us even if we are killed. */
export class Service {
  readonly process: ChildProcess;
  /** The exit status, or the signal that ended it. */
  readonly exited: Promise<number | string>;
  running = true;

  constructor(
    command: CommandLine,
    readonly logFile: string,
    options: ServiceOptions = {},
  ) {
    const log = openSync(logFile, "a");
    const stdio: StdioOptions = options.ipc ? ["ignore", log, log, "ipc"] : ["ignore", log, log];
    this.process = spawn("setpriv", ["--pdeathsig", "KILL", ...command], {
      stdio,
      env: { ...process.env, ...options.env },
      // Out of the terminal's reach, so that Ctrl-C goes to the lab, which ends things in order.
      detached: true,
    });
    closeSync(log);
    this.exited = new Promise<number | string>((resolve) => {
      this.process.on("error", (error) => resolve(error.message));
      this.process.on("exit", (status, signal) => resolve(status ?? signal ?? "unknown"));
    }).finally(() => (this.running = false));
  }

  signal(signal: NodeJS.Signals): void {
    this.process.kill(signal);
  }

  /** Sends the signal and waits for the process to end. */
  end(signal: NodeJS.Signals = "SIGTERM"): Promise<number | string> {
    this.signal(signal);
    return this.exited;
  }

  log(): string {
    return readFileSync(this.logFile, "utf8");
  }
}
