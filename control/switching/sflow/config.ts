/** The `sflow` section. */
import * as z from "zod";
import { integer, ipAddress, seconds } from "../../base/config/values.js";

export const sflowSection = z.strictObject({
  collector: ipAddress.describe("The address to send to."),
  port: integer(1, 65535).default(6343).describe("The collector's UDP port."),
  "agent-address": ipAddress
    .optional()
    .describe("This system's name to the collector; by default the source address."),
  "sampling-rate": integer(1, 16_777_216).default(4096).describe("One arriving frame in so many is sampled."),
  "sample-size": integer(64, 512).default(128).describe("The octets that are sent of each sampled frame."),
  "polling-interval": seconds(1, 3600).default(20).describe("Seconds between the counters of an interface."),
});

export type SflowConfig = z.output<typeof sflowSection>;
