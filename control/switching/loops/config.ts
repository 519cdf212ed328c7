/** The keys that guard a port or a LAG, and the `loop-protection` section. */
import * as z from "zod";
import { flag, integer, seconds } from "../../base/config/values.js";

const rate = integer(1, 10_000_000).optional();

const stormControl = z.strictObject({
  broadcast: rate.describe("The most broadcasts a second that the port takes in."),
  multicast: rate.describe("The most multicasts a second that the port takes in."),
  "unknown-unicast": rate.describe("The most frames a second to unknown addresses that the port takes in."),
});

export const guardKeys = {
  "loop-protection": flag.default(true).describe("Whether the port may be blocked to break a loop."),
  "bpdu-guard": flag.default(false).describe("Blocks the port when a BPDU arrives on it."),
  "storm-control": stormControl.prefault({}).describe("Limits on floods; none if left out."),
};

export const loopProtectionSection = z.strictObject({
  enabled: flag.default(true).describe("Whether this system looks for loops."),
  recovery: seconds(1, 3600)
    .default(5)
    .describe("Seconds without the loop after which a blocked port returns."),
  "bpdu-recovery": seconds(1, 3600)
    .default(30)
    .describe("Seconds without a BPDU after which a guarded port returns."),
  "longest-recovery": seconds(1, 86_400)
    .default(300)
    .describe("Each repeated block doubles the wait, up to this many seconds."),
});

export type GuardConfig = z.output<z.ZodObject<typeof guardKeys>>;
export type LoopProtectionConfig = z.output<typeof loopProtectionSection>;
