/** The control plane that a simulated machine runs: this build's, or that of another release. */
import type { Config } from "../../config/schema.js";
import { System } from "../../system/system.js";
import { cachedConfig } from "./configs.js";

export interface Core {
  readonly System: typeof System;
  /** Whether its daemon has a sentry, and takes the carrier from held members of static LAGs. */
  readonly withdraws?: boolean;
  /** Each release reads a configuration into its own normal form. */
  configFrom(value: unknown): Config;
}

export const THIS_CORE: Core = { System, withdraws: true, configFrom: cachedConfig };
