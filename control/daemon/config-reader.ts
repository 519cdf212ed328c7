/** Reads the configuration. A large file takes seconds to parse, so a reload does that on a thread of its own. */
import { once } from "node:events";
import { readFileSync } from "node:fs";
import { Worker } from "node:worker_threads";
import { loadConfig } from "../config/load.js";
import type { Config } from "../config/schema.js";
import { builtFile } from "../kernel/built.js";

export interface LoadedConfig {
  config: Config;
  warnings: string[];
}

export class ConfigReader {
  /** Read now: by the time of a reload another release may have been installed, whose result this one cannot use. */
  private readonly threadProgram = readFileSync(builtFile("daemon/config-thread-bundle.js"));

  constructor(private readonly file: string) {}

  read(): LoadedConfig {
    const warnings: string[] = [];
    return { config: loadConfig(this.file, (warning) => warnings.push(warning)), warnings };
  }

  async readInBackground(): Promise<LoadedConfig> {
    const thread = new Worker(this.threadProgram.toString(), {
      eval: true,
      execArgv: [],
      workerData: this.file,
    });
    const [loaded] = (await once(thread, "message")) as [LoadedConfig | { error: string }];
    if ("error" in loaded) throw new Error(loaded.error);
    return loaded;
  }
}
