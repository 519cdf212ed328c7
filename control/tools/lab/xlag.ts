import { mkdirSync, rmSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { request } from "../../daemon/control/client.js";
import type { Views as DaemonViews } from "../../daemon/control/protocol.js";
import { builtFile } from "../../kernel/built.js";
import type { Lab } from "./lab.js";
import { Namespace } from "./namespace.js";
import { type Outcome, type Service } from "./programs.js";
import { Hopeless, SLOWDOWN, waitFor } from "./wait.js";

/** Part of a configuration file. */
export type Settings = Record<string, unknown>;

/** The fields of `show` that every version has. Pass `show` a type of your own for more. */
export interface Views {
  lags: Record<string, { members: Record<string, MemberView> }>;
  portal: { state: string; error: string | null; topology?: string; role?: string };
  fdb: { mac: string; vlan: number; port: string }[];
  counters: DaemonViews["counters"];
  events: DaemonViews["events"];
}

export interface MemberView {
  collecting: boolean;
  distributing: boolean;
  reason: string | null;
  "partner-id": string | null;
}

function isMapping(value: unknown): value is Settings {
  return typeof value === "object" && value !== null && !Array.isArray(value);
}

function merged(base: Settings, change: Settings): Settings {
  const result = { ...base };
  for (const [key, value] of Object.entries(change)) {
    const old = result[key];
    result[key] = isMapping(old) && isMapping(value) ? merged(old, value) : value;
  }
  return result;
}

/** A machine that runs the real daemon, from dist/, with a run folder and pins of its own. */
export class Xlag extends Namespace {
  config: Settings = {};
  /** The command that `start` and `cli` run. Point it at another build to run another release. */
  program = builtFile("cli/main.js");
  readonly runDir: string;
  readonly pinDir: string;
  readonly configFile: string;
  private service: Service | undefined;

  constructor(lab: Lab, label: string, options?: { ipv6?: boolean }) {
    super(lab, label, options);
    const folder = join(lab.folder, label);
    mkdirSync(folder);
    this.runDir = join(folder, "run");
    this.configFile = join(folder, "xlag.yaml");
    this.pinDir = join(lab.pinFolder, label);
    this.configure({ system: { name: label } });
  }

  /** Merges `change` into the configuration and writes the file. A value of undefined removes its key. */
  configure(change: Settings): this {
    this.config = merged(this.config, change);
    writeFileSync(this.configFile, JSON.stringify(this.config, null, 2));
    return this;
  }

  /** The latest daemon's process. */
  get daemon(): Service {
    if (this.service === undefined) throw new Error(`${this.label} was never started`);
    return this.service;
  }

  get running(): boolean {
    return this.service?.running ?? false;
  }

  /** Resolves when the control socket answers. */
  async start(): Promise<void> {
    const folders = ["--config", this.configFile, "--run-dir", this.runDir, "--pin-dir", this.pinDir];
    this.service = this.spawn("xlag", [process.execPath, this.program, "run", ...folders]);
    await waitFor(
      `${this.label} to start`,
      async () => {
        if (this.running) return this.show("lags");
        const lastWords = this.daemon.log().trimEnd().split("\n").slice(-12).join("\n");
        throw new Hopeless(
          `${this.label} ended with ${await this.daemon.exited} while starting:\n${lastWords}`,
        );
      },
      60,
    );
  }

  /** What `xlag show WHAT --json` prints, straight from the control socket. */
  show<K extends keyof Views>(what: K): Promise<Views[K]>;
  show<T = unknown>(what: keyof DaemonViews): Promise<T>;
  show(what: keyof DaemonViews): Promise<unknown> {
    return request(this.runDir, { command: "show", view: what });
  }

  /** Runs `xlag ARGS --run-dir ...`. */
  cli(...args: string[]): Promise<Outcome> {
    return this.attempt(process.execPath, this.program, ...args, "--run-dir", this.runDir);
  }

  async reload(change: Settings = {}): Promise<void> {
    this.configure(change);
    await request(this.runDir, { command: "reload" });
  }

  async drain(on: boolean): Promise<void> {
    await request(this.runDir, { command: "drain", on });
  }

  /** Leaves as `xlag stop` does. */
  async stop(): Promise<void> {
    await request(this.runDir, { command: "stop" });
    await this.daemon.exited;
  }

  /** Ends the daemon and starts another, which finds the data plane running. */
  async restart(signal: NodeJS.Signals = "SIGKILL"): Promise<void> {
    await this.daemon.end(signal);
    await this.start();
  }

  /** The machine loses power: no goodbye, and every link goes down. */
  die(): void {
    this.daemon.signal("SIGKILL");
    this.setPower(false);
  }

  /** The machine boots after `die`, with nothing left of its earlier life. */
  async revive(): Promise<void> {
    await this.daemon.exited;
    for (const folder of [this.runDir, this.pinDir]) rmSync(folder, { recursive: true, force: true });
    const cabled = this.cabled();
    for (const name of this.interfaces().filter((name) => !cabled.includes(name))) {
      // Deleting one end of a veth pair takes the other with it.
      await this.attempt("ip", "link", "delete", "dev", name);
    }
    this.ip(
      ...cabled.flatMap((name) => ["xdpdrv", "xdpgeneric"].map((mode) => `link set dev ${name} ${mode} off`)),
    );
    for (const name of cabled) await this.attempt("tc", "qdisc", "delete", "dev", name, "clsact");
    this.setPower(true);
    await this.start();
  }

  /** Waits until these members, by default all, collect and distribute. A timeout gives their reasons. */
  async waitForMembers(names?: readonly string[], seconds?: number): Promise<void> {
    await waitFor(
      `the members of ${this.label}`,
      async () => {
        const members = Object.values(await this.show("lags")).flatMap((lag) => Object.entries(lag.members));
        const reasons = members
          .filter(
            ([name, member]) =>
              (names?.includes(name) ?? true) && !(member.collecting && member.distributing),
          )
          .map(([name, member]) => `${name}: ${member.reason}`);
        const absent = (names ?? []).filter((name) => !members.some(([member]) => member === name));
        reasons.push(...absent.map((name) => `${name} is not a member`));
        if (reasons.length > 0) throw new Error(reasons.join("; "));
        return true;
      },
      seconds,
    );
  }
}

/** Timers under which a busy or emulated machine is not taken for a dead one. */
export const PATIENT = {
  grace: 10 * SLOWDOWN,
  probe: { interval: Math.min(1, 0.05 * SLOWDOWN), misses: 8 },
  keepaliveTimeout: Math.min(10, 0.4 * SLOWDOWN),
};
