/** The configuration's keys and defaults. The parsed value is the normalised configuration. */
import { z } from "zod";
import { conversationKeys } from "../conversations/config.js";
import { dcbxSection, lldpSection } from "../lldp/config.js";
import { LIMITS } from "../model/limits.js";
import { mslacpKeys } from "../mslacp/config.js";
import { flag, integer, interfaceName, mac, numberSet, seconds, vlanId } from "./values.js";

const ipAddress = z.union([z.ipv4(), z.ipv6()]);

const vlanKeys = {
  vlans: numberSet(1, 4094).default([]),
  "native-vlan": vlanId.nullable().default(1),
};

const system = z.strictObject({
  mac: mac.optional(),
  priority: integer(0, 65535).default(32768),
  name: z.string().max(255).optional(),
  grace: seconds(0.5, 600).default(3),
});

const portal = z.strictObject({
  protocol: z.enum(["drcp", "mslacp"]),
  "peer-links": z.array(z.string()).min(1).max(2),
  mac: mac.optional(),
  "system-priority": integer(0, 65535).default(32768),
  number: integer(1, 3).optional(),
  key: z.string().min(1).optional(),
  "key-file": z.string().optional(),
  keepalive: z
    .strictObject({
      address: ipAddress,
      peers: z.array(ipAddress).min(1).max(LIMITS.systems),
      port: integer(1, 65535).default(7785),
      timeout: seconds(0.005, 10).default(0.015),
    })
    .optional(),
  probe: z
    .strictObject({ interval: seconds(0.001, 1).default(0.005), misses: integer(2, 100).default(4) })
    .prefault({}),
  "carry-network": flag.default(true),
  "startup-wait": seconds(0, 3600).default(10),
  "sync-vlan": vlanId.optional(),
  ...mslacpKeys,
});

const lag = z.strictObject({
  id: integer(1, LIMITS.lagId).optional(),
  members: z.array(interfaceName).min(1).max(LIMITS.membersPerLag),
  lacp: z
    .strictObject({
      mode: z.enum(["active", "passive", "off"]).default("active"),
      rate: z.enum(["fast", "slow"]).default("fast"),
      fallback: flag.default(false),
      "fallback-timeout": seconds(0, 3600).default(5),
    })
    .prefault({}),
  ...vlanKeys,
  links: z
    .record(
      interfaceName,
      z.strictObject({ number: integer(1, 65535).optional(), priority: integer(0, 65535).optional() }),
    )
    .default({}),
  "min-links": integer(1, 255).default(1),
  "max-links": integer(1, 255).optional(),
  "wait-to-restore": seconds(0, 32767).default(0),
  track: z.array(z.string()).default([]),
  ...conversationKeys,
});

const hostInterface = z.strictObject({
  vlan: vlanId.default(1),
  mac: mac.optional(),
  "anycast-mac": mac.optional(),
});

const fdb = z.strictObject({
  ageing: seconds(1, 1_000_000).default(300),
  limit: integer(1, LIMITS.fdbEntries).default(LIMITS.fdbEntries),
  static: z.array(z.strictObject({ mac, vlan: vlanId.default(1), port: z.string() })).default([]),
});

export const configSchema = z.strictObject({
  version: z.literal(1).default(1),
  system: system.prefault({}),
  portal: portal.optional(),
  lags: z.record(z.string(), lag).default({}),
  ports: z.record(interfaceName, z.strictObject(vlanKeys)).default({}),
  "host-interfaces": z.record(interfaceName, hostInterface).default({}),
  interfaces: z
    .record(interfaceName, z.strictObject({ path: z.enum(["auto", "xdp", "tc"]).default("auto") }))
    .default({}),
  fdb: fdb.prefault({}),
  routing: z.strictObject({ offload: flag.default(false) }).prefault({}),
  lldp: lldpSection.prefault({}),
  dcbx: dcbxSection.default({}),
  metrics: z
    .strictObject({ address: ipAddress.default("127.0.0.1"), port: integer(1, 65535).default(9785) })
    .optional(),
});

export type Config = z.output<typeof configSchema>;
export type PortalConfig = z.output<typeof portal>;
export type LagConfig = z.output<typeof lag>;
export type HostInterfaceConfig = z.output<typeof hostInterface>;
