/** From a file, or a value in memory, to the normalised configuration. */
import { readFileSync } from "node:fs";
import { dirname, resolve } from "node:path";
import { parse } from "yaml";
import { z } from "zod";
import { type Config, configSchema } from "./schema.js";

export function configFrom(value: unknown): Config {
  const result = configSchema.safeParse(value ?? {});
  if (!result.success) throw new Error(z.prettifyError(result.error));
  return result.data;
}

export function loadConfig(file: string): Config {
  const config = configFrom(parse(readFileSync(file, "utf8")));
  const keyFile = config.portal?.["key-file"];
  if (config.portal && keyFile !== undefined) {
    config.portal.key = readFileSync(resolve(dirname(file), keyFile), "utf8").trim();
  }
  return config;
}
