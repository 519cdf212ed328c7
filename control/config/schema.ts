/** Joins the sections that the lower layers define. The parsed value is the normalised configuration. */
import * as z from "zod";
import { integer, interfaceName, ipAddress, mac, portName, seconds, text } from "../base/config/values.js";
import { LIMITS } from "../base/model/limits.js";
import { identityKeys, peeringKeys } from "../portal/config.js";
import { evpnSection } from "../portal/evpn/config.js";
import { gatewayKeys, hostInterfaceSection } from "../portal/gateway/config.js";
import { checkConversations } from "../protocols/conversations/check.js";
import { conversationKeys } from "../protocols/conversations/config.js";
import { drcpKeys } from "../protocols/drcp/config.js";
import { lacpSection, linkSection } from "../protocols/lacp/config.js";
import { lldpSection } from "../protocols/lldp/config.js";
import { dcbxSection } from "../protocols/lldp/dcbx/config.js";
import { mslacpKeys } from "../protocols/mslacp/config.js";
import { fdbSection, networkPort, switchedTag, vlanKeys } from "../switching/config.js";
import { guardKeys, loopProtectionSection } from "../switching/loops/config.js";
import { sflowSection } from "../switching/sflow/config.js";
import { interfaceOptions } from "./interface-options.js";
import { checkOffload, offloadKeys } from "./offload.js";

const system = z.strictObject({
  mac: mac.optional().describe("This system's own address; if left out, that of a configured interface."),
  priority: integer(0, 65535).default(32768).describe("The LACP system priority of local LAGs; lower wins."),
  name: text(255).optional().describe("The name that LLDP announces; if left out, the host name."),
  tag: switchedTag,
  grace: seconds(0.5, 600)
    .default(3)
    .describe("Seconds for which multi-chassis links keep forwarding without the daemon."),
  "read-group": text(255)
    .optional()
    .describe("A group, by name or number, that may run xlag status, show and explain."),
});

const portal = z.strictObject({ ...identityKeys, ...drcpKeys, ...peeringKeys, ...mslacpKeys });

const lag = z
  .strictObject({
    id: integer(1, LIMITS.lagId)
      .optional()
      .describe("The same on each system of the portal; without one the LAG is local."),
    members: z
      .array(interfaceName)
      .min(1)
      .max(LIMITS.membersPerLag)
      .describe("This system's interfaces in the LAG."),
    lacp: lacpSection.prefault({}).describe("How the LAG negotiates with its partner."),
    ...vlanKeys,
    "network-port": networkPort,
    ...guardKeys,
    links: z
      .record(interfaceName, linkSection)
      .default({})
      .describe("Settings of single members, by interface."),
    "min-links": integer(1, 255)
      .default(1)
      .describe("The LAG stays closed with fewer working links, counted across the portal."),
    "max-links": integer(1, 255).optional().describe("Links beyond this many stand by."),
    "wait-to-restore": seconds(0, 32767)
      .default(0)
      .describe("Seconds that a failed link must stay up before it is used again."),
    track: z
      .array(portName)
      .default([])
      .describe("Uplink ports or LAGs; the members withdraw while all of them are down."),
    ...conversationKeys,
  })
  .superRefine(checkConversations);

const routing = z
  .strictObject({
    ...offloadKeys,
    ...gatewayKeys,
  })
  .superRefine(checkOffload);

const metrics = z.strictObject({
  address: ipAddress.default("127.0.0.1").describe("The address to listen on."),
  port: integer(1, 65535).default(9785).describe("The TCP port to listen on."),
});

export const configSchema = z.strictObject({
  version: z.literal(1).default(1).describe("The version of this file's format."),
  system: system.prefault({}).describe("This system's identity."),
  portal: portal.optional().describe("Joins this system with others; left out on a stand-alone system."),
  lags: z.record(portName, lag).default({}).describe("Link aggregation groups, by name."),
  ports: z
    .record(interfaceName, z.strictObject({ ...vlanKeys, ...guardKeys }))
    .default({})
    .describe("Single switched interfaces, by name."),
  "host-interfaces": z
    .record(interfaceName, hostInterfaceSection)
    .default({})
    .describe("Interfaces that xlag creates for this machine's own traffic, by name."),
  interfaces: z
    .record(interfaceName, interfaceOptions)
    .default({})
    .describe("Settings of the interfaces that the other sections name, by name."),
  fdb: fdbSection.prefault({}).describe("The table of learned addresses."),
  "loop-protection": loopProtectionSection.prefault({}).describe("Finding and breaking loops."),
  routing: routing.prefault({}).describe("Routing in the data plane."),
  evpn: evpnSection.optional().describe("Joins an EVPN fabric through FRR; off if left out."),
  lldp: lldpSection.prefault({}).describe("Neighbour discovery and Topology Recognition."),
  dcbx: dcbxSection.default({}).describe("Data Center Bridging Exchange, by interface."),
  sflow: sflowSection
    .optional()
    .describe("Sends samples and counters to an sFlow collector; off if left out."),
  metrics: metrics.optional().describe("Serves /metrics and /healthz over HTTP; off if left out."),
});

export type Config = z.output<typeof configSchema>;
export type PortalConfig = z.output<typeof portal>;
export type LagConfig = z.output<typeof lag>;
export type HostInterfaceConfig = z.output<typeof hostInterfaceSection>;
export type MetricsConfig = z.output<typeof metrics>;
