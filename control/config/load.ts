/** From a file, or a value in memory, to the normalised configuration. */
import { dirname, resolve } from "node:path";
import {
  ConfigError,
  type Finding,
  findingText,
  pathText,
  type Problem,
  Unreadable,
} from "../base/config/problem.js";
import { keyProblem } from "../protocols/mslacp/config.js";
import { type Document, parseDocument } from "./document.js";
import { decodeText, readBounded, UNDECODED } from "./encoding.js";
import { withoutFabric } from "./evpn.js";
import { FILE_LIMITS } from "./limits.js";
import { validateWithRanges } from "./name-ranges.js";
import type { Config, PortalConfig } from "./schema.js";
import { slips } from "./slips.js";
import { validate } from "./validate.js";
import { warnings } from "./warnings.js";

export interface Checked {
  config: Config;
  warnings: Finding[];
}

/** What `shownConfig` puts in place of the key. */
const HIDDEN_KEY = "<hidden>";
/** The secrets of `portal`. Each may be given in a file instead. */
const KEYS = ["key", "extra-key"] as const;

function findings(problems: readonly Problem[], document?: Document): Finding[] {
  const found = problems.map(({ path, message, line }) => ({
    line: line ?? document?.lineOf(path) ?? null,
    key: pathText(path) || null,
    message,
  }));
  return found.sort((a, b) => (a.line ?? 0) - (b.line ?? 0));
}

/** Validates a configuration that a program built. `key-file` is not read. */
export function configFrom(value: unknown): Config {
  const { config, problems } = validate(value);
  if (!config || problems.length > 0) throw new ConfigError(null, findings(problems));
  return config;
}

export function readDocument(file: string): Document {
  try {
    return parseDocument(decodeText(readBounded(file, FILE_LIMITS.bytes)));
  } catch (error) {
    if (!(error instanceof Unreadable)) throw error;
    throw new ConfigError(file, [{ line: error.line, key: null, message: error.message }]);
  }
}

function readKey(file: string): string {
  const key = decodeText(readBounded(file, FILE_LIMITS.keyFileBytes)).replace(/\n+$/, "");
  if (key === "") throw new Unreadable("is empty; put the key in it");
  if (key.includes(UNDECODED))
    throw new Unreadable("is not UTF-8 text; write the key in hexadecimal or base64");
  return key;
}

/** Fills in the key from its file, and makes that path absolute. */
function loadKey(
  portal: PortalConfig | undefined,
  name: (typeof KEYS)[number],
  configFile: string,
): Problem[] {
  const given = portal?.[`${name}-file`];
  if (portal === undefined || given === undefined || portal[name] !== undefined) return [];
  const file = (portal[`${name}-file`] = resolve(dirname(configFile), given));
  try {
    portal[name] = readKey(file);
    const unusable = keyProblem({ ...portal, key: portal[name] });
    if (unusable !== null) throw new Unreadable(`holds a key that ${unusable}`);
    return [];
  } catch (error) {
    if (!(error instanceof Unreadable)) throw error;
    return [{ path: ["portal", `${name}-file`], message: `${file} ${error.message}` }];
  }
}

function read(file: string, purpose: "check" | "run"): Checked {
  const document = readDocument(file);
  const { config, problems, advice } = validateWithRanges(document.value);
  const errors = [...document.problems, ...problems];
  if (config) advice.push(...warnings(config));
  for (const name of KEYS) {
    if (config?.portal?.[name] === HIDDEN_KEY) {
      const message =
        "is the placeholder that `xlag check --json` prints; put the real key back before you run it";
      (purpose === "run" ? errors : advice).push({ path: ["portal", name], message });
    }
    errors.push(...loadKey(config?.portal, name, file));
  }
  if (!config || errors.length > 0) throw new ConfigError(file, findings(errors, document));
  return { config, warnings: findings([...advice, ...slips(config, document.value)], document) };
}

/** Throws a ConfigError that lists every error. */
export function checkConfig(file: string): Checked {
  return read(file, "check");
}

/** Like `checkConfig`, for a configuration that is about to run. */
export function loadConfig(file: string, onWarning?: (text: string) => void): Config {
  const checked = read(file, "run");
  for (const warning of checked.warnings) onWarning?.(findingText(file, warning));
  return checked.config;
}

/** The configuration without its secrets, and without what is derived from it. It reads back to itself. */
export function shownConfig(whole: Config): Config {
  const config = withoutFabric(whole);
  if (config.portal === undefined) return config;
  const portal = { ...config.portal };
  for (const name of KEYS) {
    if (portal[`${name}-file`] !== undefined) delete portal[name];
    else if (portal[name] !== undefined) portal[name] = HIDDEN_KEY;
  }
  return { ...config, portal };
}
