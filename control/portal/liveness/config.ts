/** The `portal.keepalive` and `portal.probe` sections. */
import * as z from "zod";
import { integer, ipAddress, seconds } from "../../base/config/values.js";
import { LIMITS } from "../../base/model/limits.js";

export const keepaliveSection = z.strictObject({
  address: ipAddress.describe("This system's address on the keepalive network."),
  peers: z
    .array(ipAddress)
    .min(1)
    .max(LIMITS.systems)
    .describe("The other systems' addresses on that network."),
  port: integer(1, 65535).default(7785).describe("The UDP port, the same on every system."),
  timeout: seconds(0.005, 10)
    .default(0.015)
    .describe("Seconds to wait for an answer once a peer link is silent."),
});

export const probeSection = z.strictObject({
  interval: seconds(0.001, 1).default(0.005).describe("Seconds between probes."),
  misses: integer(2, 100)
    .default(4)
    .describe("Unanswered probes in a row after which a system counts as silent."),
});
