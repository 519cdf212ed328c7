/** The configuration's keys and defaults. The parsed value is the normalised configuration. */
import * as z from "zod";
import {
  flag,
  integer,
  interfaceName,
  ipAddress,
  mac,
  numberSet,
  portName,
  seconds,
  text,
  vlanId,
} from "../base/config/values.js";
import { LIMITS } from "../base/model/limits.js";
import { checkConversations } from "../protocols/conversations/check.js";
import { conversationKeys } from "../protocols/conversations/config.js";
import { lldpSection } from "../protocols/lldp/config.js";
import { dcbxSection } from "../protocols/lldp/dcbx/config.js";
import { mslacpKeys } from "../protocols/mslacp/config.js";

const vlanKeys = {
  vlans: numberSet(1, 4094).default([]).describe("The VLANs carried with a tag."),
  "native-vlan": vlanId.nullable().default(1).describe("The VLAN of untagged frames; none drops them."),
};

const system = z.strictObject({
  mac: mac.optional().describe("This system's own address; if left out, that of a configured interface."),
  priority: integer(0, 65535).default(32768).describe("The LACP system priority of local LAGs; lower wins."),
  name: text(255).optional().describe("The name that LLDP announces; if left out, the host name."),
  grace: seconds(0.5, 600)
    .default(3)
    .describe("Seconds for which multi-chassis links keep forwarding without the daemon."),
});

const keepalive = z.strictObject({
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

const probe = z.strictObject({
  interval: seconds(0.001, 1).default(0.005).describe("Seconds between probes."),
  misses: integer(2, 100)
    .default(4)
    .describe("Unanswered probes in a row after which a system counts as silent."),
});

const portal = z.strictObject({
  protocol: z.enum(["drcp", "mslacp"]).describe("How the systems are joined: drcp or mslacp."),
  "peer-links": z
    .array(portName)
    .min(1)
    .max(2)
    .describe("The interfaces or local LAGs that lead to the other systems."),
  mac: mac
    .optional()
    .describe("The System ID that partners see, the same on every system; drcp requires it."),
  "system-priority": integer(0, 65535)
    .default(32768)
    .describe("The LACP system priority that partners see; lower wins."),
  number: integer(1, 3).optional().describe("drcp: this system's number, different on each system."),
  key: text(1024)
    .optional()
    .describe("The secret that the systems share; it signs MSLACP and the keepalive."),
  "key-file": text(4095)
    .optional()
    .describe("A file that holds the key, relative to the configuration's folder."),
  keepalive: keepalive.optional().describe("Tells a dead system from a cut peer link, over another network."),
  probe: probe.prefault({}).describe("Liveness probes on the peer links."),
  "carry-network": flag
    .default(true)
    .describe("Whether peer links carry traffic between the systems' single ports."),
  "startup-wait": seconds(0, 3600)
    .default(10)
    .describe("Seconds that a starting system waits for neighbours before it forwards alone."),
  "sync-vlan": vlanId.optional().describe("A VLAN tag for everything that crosses a peer link."),
  ...mslacpKeys,
});

const lacp = z.strictObject({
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
});

const link = z.strictObject({
  number: integer(1, 65535).optional().describe("The member's link number in link maps."),
  priority: integer(0, 65535).optional().describe("The member's LACP port priority; lower wins."),
});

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
    lacp: lacp.prefault({}).describe("How the LAG negotiates with its partner."),
    ...vlanKeys,
    links: z.record(interfaceName, link).default({}).describe("Settings of single members, by interface."),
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

const hostInterface = z.strictObject({
  vlan: vlanId.default(1).describe("The VLAN that the interface is in."),
  mac: mac.optional().describe("Its own address; if left out, xlag chooses one."),
  "anycast-mac": mac.optional().describe("A gateway address that every system of the portal answers to."),
});

const interfaceOptions = z.strictObject({
  path: z
    .enum(["auto", "xdp", "tc"])
    .default("auto")
    .describe("The hook that forwards its frames; auto prefers native XDP."),
});

const staticEntry = z.strictObject({
  mac: mac.describe("The address."),
  vlan: vlanId.default(1).describe("Its VLAN."),
  port: portName.describe("The port, LAG or host interface that leads to it."),
});

const fdb = z.strictObject({
  ageing: seconds(1, 1_000_000).default(300).describe("Seconds after which a silent address is forgotten."),
  limit: integer(1, LIMITS.fdbEntries)
    .default(LIMITS.fdbEntries)
    .describe("The most addresses; frames to further ones are flooded."),
  static: z.array(staticEntry).default([]).describe("Addresses that never age or move."),
});

const routing = z.strictObject({
  offload: flag.default(false).describe("Routes between host interfaces in XDP, by the kernel's tables."),
  cache: flag.default(true).describe("With offload, remembers each flow's next hop for up to a second."),
});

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
    .record(interfaceName, z.strictObject(vlanKeys))
    .default({})
    .describe("Single switched interfaces, by name."),
  "host-interfaces": z
    .record(interfaceName, hostInterface)
    .default({})
    .describe("Interfaces that xlag creates for this machine's own traffic, by name."),
  interfaces: z
    .record(interfaceName, interfaceOptions)
    .default({})
    .describe("Data-plane settings of members, ports and peer links, by name."),
  fdb: fdb.prefault({}).describe("The table of learned addresses."),
  routing: routing.prefault({}).describe("Routing in the data plane."),
  lldp: lldpSection.prefault({}).describe("Neighbour discovery and Topology Recognition."),
  dcbx: dcbxSection.default({}).describe("Data Center Bridging Exchange, by interface."),
  metrics: metrics.optional().describe("Serves /metrics and /healthz over HTTP; off if left out."),
});

export type Config = z.output<typeof configSchema>;
export type PortalConfig = z.output<typeof portal>;
export type LagConfig = z.output<typeof lag>;
export type HostInterfaceConfig = z.output<typeof hostInterface>;
export type MetricsConfig = z.output<typeof metrics>;
