import * as z from "zod";
import { integer, seconds } from "../../base/config/values.js";
import type { LocalLag, LocalState, PortalSettings } from "../../portal/protocol.js";

export const PASSWORD_LENGTH = 8;

const timers = z.strictObject({
  hello: seconds(0.05, 60).default(1).describe("Seconds between Hellos, and between queries."),
  misses: integer(2, 100).default(3).describe("Missed Hellos after which a system is doubted."),
  queries: integer(1, 100).default(3).describe("Times that a query or a Master Change is sent."),
  wait: seconds(0.05, 60).default(1).describe("Seconds to wait after the last query, and after a claim."),
  "change-wait": seconds(0.05, 600)
    .default(3)
    .describe("Seconds for which a slave without a master waits for a Master Change."),
  restart: seconds(0, 600)
    .default(3)
    .describe(
      "Further seconds of silence allowed to a system that answers probes: the largest system.grace.",
    ),
});

/** The keys of `portal` that only MSLACP reads. */
export const mslacpKeys = {
  priority: integer(0, 65535).default(100).describe("mslacp: the highest wins an election for master."),
  authentication: z
    .enum(["hmac", "password", "aead"])
    .default("hmac")
    .describe(
      "mslacp: hmac signs packets, aead also encrypts them, and password sends up to 8 octets in clear.",
    ),
  timers: timers.prefault({}).describe("mslacp: the protocol's timers, the same on every system."),
};

interface MslagConfig {
  "max-links"?: number;
}

export type MslacpSettings = PortalSettings<z.output<z.ZodObject<typeof mslacpKeys>>>;
export type MslacpLag = LocalLag<MslagConfig>;
export type MslacpLocalState = LocalState<MslagConfig>;

/** Why the key cannot be used, or null if it can. */
export function keyProblem({
  authentication,
  key = "",
}: {
  authentication: string;
  key?: string;
}): string | null {
  if (authentication !== "password" || Buffer.byteLength(key) <= PASSWORD_LENGTH) return null;
  return `is longer than the ${PASSWORD_LENGTH} octets that a password holds; shorten it, or use authentication: hmac`;
}

/** Times are in milliseconds. */
export interface Timers {
  hello: number;
  queries: number;
  wait: number;
  changeWait: number;
  /** After this silence a master or backup is queried. */
  doubt: number;
  /** After this silence a system is removed. */
  hold: number;
  /** For this long a wrong key is remembered. A refused system may ask only once in each `wait`. */
  keyError: number;
}

export function timersFrom(config: z.output<typeof timers>): Timers {
  const doubt = config.hello * config.misses * 1000;
  return {
    hello: config.hello * 1000,
    queries: config.queries,
    wait: config.wait * 1000,
    changeWait: config["change-wait"] * 1000,
    doubt,
    hold: doubt + config.restart * 1000,
    keyError: Math.max(config.hello, config.wait) * config.misses * 1000,
  };
}
