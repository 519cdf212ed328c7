/** A LAG's `lacp` section, and the settings of its single members. */
import * as z from "zod";
import { flag, integer, seconds } from "../../base/config/values.js";

export const lacpSection = z.strictObject({
  mode: z
    .enum(["active", "passive", "off"])
    .default("active")
    .describe("passive only answers; off makes a static LAG."),
  rate: z
    .enum(["fast", "slow"])
    .default("fast")
    .describe("Asks the partner for a PDU every second, or every 30 seconds."),
  fallback: flag.default(false).describe("Opens one member while no partner speaks LACP, for network boot."),
  "fallback-timeout": seconds(0, 3600).default(5).describe("Seconds without LACP before fallback starts."),
  marker: flag
    .default(false)
    .describe("Keeps a flow in order when it moves off a working link, and drops its frames meanwhile."),
});

export const linkSection = z.strictObject({
  number: integer(1, 65535).optional().describe("The member's link number in link maps."),
  priority: integer(0, 65535).optional().describe("The member's LACP port priority; lower wins."),
});
