/** The `lldp` section of the configuration. */
import * as z from "zod";
import { flag, integer, interfaceName, ipAddress, seconds, text } from "../../base/config/values.js";

/** With this many and the longest names, an LLDPDU still fits in 1500 octets. */
const MOST_ADDRESSES = 4;

const port = z.strictObject({
  enabled: flag.optional().describe("Overrides lldp.enabled for this interface."),
  direction: z
    .enum(["both", "transmit", "receive"])
    .default("both")
    .describe("Whether to send LLDPDUs, take them, or both."),
  description: text(255)
    .optional()
    .describe("The port description; by default the interface's name and its LAG."),
});

const topology = z.strictObject({
  "device-type": z
    .enum(["end-station", "bridge", "router"])
    .describe("What this system is; an end station has level 0."),
});

export const lldpSection = z.strictObject({
  enabled: flag.default(true).describe("Whether LLDP runs."),
  interfaces: z
    .array(interfaceName)
    .default([])
    .describe("Further interfaces that run LLDP but are not switched."),
  ports: z.record(interfaceName, port).default({}).describe("Settings for single interfaces."),
  interval: seconds(1, 3600).default(30).describe("Seconds between LLDPDUs."),
  hold: integer(2, 10).default(4).describe("How many intervals the neighbours remember this system for."),
  "fast-interval": seconds(1, 3600).default(1).describe("Seconds between LLDPDUs during a fast start."),
  "fast-count": integer(1, 8).default(4).describe("LLDPDUs in the fast start for a new link or neighbour."),
  credit: integer(1, 10)
    .default(5)
    .describe("LLDPDUs that a port may send in a burst; after that, one a second."),
  "reinit-delay": seconds(1, 10).default(2).describe("Seconds of silence after a shutdown LLDPDU."),
  "max-neighbors": integer(1, 64).default(8).describe("Neighbours kept on each port."),
  description: text(255).default("xlag").describe("The system description."),
  "management-addresses": z
    .array(ipAddress)
    .max(MOST_ADDRESSES)
    .default([])
    .describe("IP addresses to advertise; by default the system's MAC address."),
  topology: topology.optional().describe("Turns Topology Recognition on."),
});

export type LldpConfig = z.output<typeof lldpSection>;
export type LldpPortConfig = z.output<typeof port>;
