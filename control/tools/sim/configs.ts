import { Cache } from "../../base/model/cache.js";
import { configFrom } from "../../config/load.js";
import type { Config } from "../../config/schema.js";

const parsed = new Cache<string, Config>(4096);

/** Validation costs as much as seconds of simulated time, and random schedules repeat their configurations. */
export function cachedConfig(value: unknown): Config {
  return parsed.get(JSON.stringify(value ?? {}), () => configFrom(value));
}
