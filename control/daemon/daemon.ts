/** The daemon's life: start, commands, signals and the two ways to end. */
import "./quick-start.js";
import { resolve } from "node:path";
import { isDeepStrictEqual } from "node:util";
import type { Config } from "../config/schema.js";
import { namesNoInterface } from "../config/warnings.js";
import { messageOf } from "../kernel/linux/errors.js";
import { inBackground, runNow } from "../kernel/linux/jobs.js";
import type { Closable } from "../kernel/linux/native.js";
import { explain } from "../system/explain.js";
import { ClearedCounters, COUNTING_VIEWS } from "./cleared-counters.js";
import { ConfigReader, type LoadedConfig } from "./config-reader.js";
import type { Request, ResultOf } from "./control/protocol.js";
import { Readers } from "./control/readers.js";
import { ControlServer } from "./control/server.js";
import { staticMembers } from "./dark-members.js";
import {
  claimPinDir,
  claimRunDir,
  emptyRunDir,
  readInstance,
  removeIfEmpty,
  requireBpffs,
  writeInstance,
} from "./folders.js";
import { InterfaceFinder } from "./interface-finder.js";
import { Journal, openLog } from "./journal.js";
import { type Folders, Machine } from "./machine.js";
import { MetricsEndpoint } from "./metrics-endpoint.js";
import { clearFdb, drain, leave } from "./operations.js";
import { checkPrivileges } from "./privileges.js";
import { ServiceManager } from "./service-manager.js";
import { metricsViews, show } from "./views.js";

export interface DaemonOptions extends Folders {
  configFile: string;
}

/**
 * Rejects, with the reason, if it cannot start. `xlag stop` and SIGUSR2 remove the data plane as they end it;
 * SIGTERM and SIGINT leave it forwarding.
 */
export async function runDaemon({ configFile, runDir, pinDir }: DaemonOptions): Promise<void> {
  const options = { configFile: resolve(configFile), runDir: resolve(runDir), pinDir: resolve(pinDir) };
  await new Daemon(options, new Journal(openLog())).run();
}

class Daemon {
  private running: Machine | null = null;
  private readonly locks: Closable[] = [];
  private readonly control = new ControlServer((request) => this.handle(request));
  private readonly configReader: ConfigReader;
  private readonly metrics: MetricsEndpoint;
  private readonly readers: Readers;
  private readonly cleared = new ClearedCounters();
  private readonly finder = new InterfaceFinder(() => void this.inTurn(() => this.followInterfaces()));
  /** The configuration as its file had it, before the interfaces were looked up. */
  private written: LoadedConfig | null = null;
  private readonly serviceManager: ServiceManager;
  /** The last of the operations that must not overlap. */
  private busy: Promise<unknown> = Promise.resolve();
  private onEnd = (): void => undefined;

  constructor(
    private readonly options: DaemonOptions,
    private readonly journal: Journal,
  ) {
    this.configReader = new ConfigReader(options.configFile);
    this.serviceManager = new ServiceManager(journal);
    this.metrics = new MetricsEndpoint(() => metricsViews(this.machine, journal));
    this.readers = new Readers(options.runDir, (request) => this.handle(request));
  }

  async run(): Promise<void> {
    const ended = new Promise<void>((done) => (this.onEnd = done));
    // Each of these fails only after logging why, or because the daemon has ended already.
    const on = (signal: string, operation: () => unknown): unknown =>
      process.on(signal, () => void this.inTurn(operation).catch(() => undefined));
    on("SIGHUP", () => this.reload());
    // Left alone, it would make Node open a debugger that any local user could drive.
    on("SIGUSR1", () => undefined);
    on("SIGUSR2", () => this.stop());
    for (const signal of ["SIGTERM", "SIGINT"]) on(signal, () => this.exit(signal));
    await this.inTurn(() => this.start());
    await ended;
  }

  private get machine(): Machine {
    if (this.running === null) throw new Error("the daemon is starting or stopping");
    return this.running;
  }

  private inTurn<T>(operation: () => T | Promise<T>): Promise<T> {
    const result = this.busy.then(operation);
    this.busy = result.catch(() => undefined);
    return result;
  }

  /** All that can fail without harm comes before the data plane is touched. */
  private async start(): Promise<void> {
    const { runDir, pinDir } = this.options;
    const written = (this.written = this.configReader.read());
    checkPrivileges();
    try {
      const { config, warnings } = runNow(this.finder.find(written.config));
      // Before the interfaces are taken over, which may cut off whoever reads this.
      for (const warning of warnings) this.journal.warn("config", warning);
      this.locks.push(await claimRunDir(runDir));
      requireBpffs(pinDir, this.journal);
      this.locks.push(await claimPinDir(pinDir));
      await this.open(config);
    } catch (error) {
      await this.release();
      throw error;
    }
    for (const warning of written.warnings) this.journal.warn("config", warning);
    this.serviceManager.ready();
    this.journal.info("daemon", "ready");
  }

  private async open(config: Config): Promise<void> {
    const { runDir, pinDir } = this.options;
    let machine: Machine;
    try {
      await this.metrics.configure(config.metrics);
      await this.control.listen(runDir);
      await this.readers.configure(config.system["read-group"]);
      // Should this start fail, `xlag stop` must still find what the last daemon left.
      if (readInstance(runDir) === null) writeInstance(runDir, pinDir);
      machine = Machine.start(config, this.options, this.journal);
    } catch (error) {
      removeIfEmpty(pinDir);
      throw error;
    }
    orCrash(() => writeInstance(runDir, pinDir, staticMembers(config)));
    await machine.attach();
    this.running = machine;
  }

  private handle(request: Request): unknown {
    const { machine, journal } = this;
    // Whoever has seen a state may count on a restart keeping it.
    machine.keeper.flush();
    switch (request.command) {
      case "show":
        return this.cleared.since(request.view, show(request.view, machine, journal));
      case "clear-counters":
        for (const view of COUNTING_VIEWS) this.cleared.clear(view, show(view, machine, journal));
        return null;
      case "explain":
        return explain(machine.config, machine.system.forwarding, request.frame);
      case "clear-fdb":
        return clearFdb(machine, request);
      case "drain":
        return this.inTurn(() => drain(this.machine, request.on));
      case "reload":
        return this.inTurn(() => this.reload());
      case "stop":
        return this.inTurn(() => this.stop());
    }
  }

  private async reload(): Promise<ResultOf<{ command: "reload" }>> {
    const { journal } = this;
    const { config, warnings } = await this.vetReload().catch((error: unknown) => {
      journal.counters["refused-reloads"]++;
      journal.error("config", `reload refused, and nothing changed: ${messageOf(error)}`);
      throw error;
    });
    const changed = await this.apply(config);
    journal.counters.reloads++;
    for (const warning of warnings) journal.warn("config", warning);
    journal.info("config", changed ? "reloaded" : "reloaded; nothing has changed");
    return { changed, warnings };
  }

  /** An interface has come or gone, and a pattern or an alternative name may stand for it. */
  private async followInterfaces(): Promise<void> {
    if (this.running === null || this.written === null) return;
    try {
      const { config, warnings } = await inBackground(this.finder.find(this.written.config));
      if (!(await this.apply(config))) return;
      this.journal.info("config", "a pattern or an alternative name now stands for other interfaces");
      for (const warning of warnings) this.journal.warn("config", warning);
    } catch (error) {
      this.journal.error("config", `cannot follow the interfaces: ${messageOf(error)}`);
    }
  }

  /** Returns whether it differs from the one before. */
  private async apply(config: Config): Promise<boolean> {
    const { machine } = this;
    const changed = !isDeepStrictEqual(config, machine.config);
    if (changed) {
      orCrash(() => machine.reconfigure(config));
      this.noteStaticMembers(config);
      await machine.attach();
    }
    machine.keeper.flush();
    return changed;
  }

  private noteStaticMembers(config: Config): void {
    const { runDir, pinDir } = this.options;
    const names = staticMembers(config);
    try {
      if (!isDeepStrictEqual(names, readInstance(runDir)?.["static-members"]))
        writeInstance(runDir, pinDir, names);
    } catch (error) {
      this.journal.warn("daemon", `xlag stop may not clean up after a crash: ${messageOf(error)}`);
    }
  }

  private async vetReload(): Promise<LoadedConfig> {
    const before = this.machine.config;
    try {
      const loaded = await this.configReader.readInBackground();
      // An empty file is a valid configuration, and also what a failed write leaves behind.
      if (namesNoInterface(loaded.config) && !namesNoInterface(before))
        throw new Error(`${this.options.configFile} names no interface; to release them all, run xlag stop`);
      const { config, warnings } = await inBackground(this.finder.find(loaded.config));
      await inBackground(this.machine.dataPlane.checkingInterfaces(config));
      await this.readers.configure(config.system["read-group"]);
      await this.metrics.configure(config.metrics);
      this.written = loaded;
      return { config, warnings: [...loaded.warnings, ...warnings] };
    } catch (error) {
      await this.readers.configure(before.system["read-group"]).catch(() => undefined);
      // The finder must listen for the names of the configuration that stays.
      void this.inTurn(() => this.followInterfaces());
      throw error;
    }
  }

  private async stop(): Promise<null> {
    const { machine } = this;
    this.serviceManager.stopping();
    await leave(machine);
    this.running = null;
    try {
      await machine.destroy();
      this.control.close();
      this.readers.close();
      emptyRunDir(this.options.runDir);
      removeIfEmpty(this.options.pinDir);
      this.journal.info("daemon", "stopped, and removed the data plane");
    } catch (error) {
      this.journal.error("daemon", `could not remove all of the data plane: ${messageOf(error)}`);
      process.exitCode = 1;
      throw error;
    } finally {
      await this.release();
    }
    return null;
  }

  private async exit(signal: string): Promise<void> {
    const { machine } = this;
    this.running = null;
    this.serviceManager.stopping();
    orCrash(() => machine.close());
    const grace = machine.config.system.grace;
    this.journal.info("daemon", `exiting on ${signal}; the data plane keeps its lease for ${grace} s`);
    await this.release();
  }

  private async release(): Promise<void> {
    this.finder.close();
    if (this.locks.length > 0) this.readers.close();
    this.control.close();
    await this.metrics.configure(undefined);
    for (const lock of this.locks.splice(0).reverse()) lock.close();
    this.onEnd();
  }
}

/** A half-made change must not be survived: the next daemon starts from the last whole state. */
function orCrash(change: () => void): void {
  try {
    change();
  } catch (error) {
    process.nextTick(() => {
      throw error;
    });
    throw error;
  }
}
