/** The `portal.keepalive` and `portal.probe` sections. */
import { isIPv6, SocketAddress } from "node:net";
import * as z from "zod";
import { integer, interfaceName, ipAddress, seconds } from "../../base/config/values.js";
import { LIMITS } from "../../base/model/limits.js";

/** In seconds. */
export const DEFAULT_TIMEOUT = 0.015;
const MOST_EXTRA_PATHS = 3;

const pathKeys = {
  address: ipAddress.describe("This system's address on the keepalive network."),
  peers: z
    .array(ipAddress)
    .min(1)
    .max(LIMITS.systems)
    .describe("The other systems' addresses on that network."),
  device: interfaceName.optional().describe("The VRF or interface that the keepalive must use."),
};

export const keepaliveSection = z.strictObject({
  ...pathKeys,
  "extra-paths": z
    .array(z.strictObject(pathKeys))
    .max(MOST_EXTRA_PATHS)
    .optional()
    .describe("Further keepalive networks; an answer over any of them counts."),
  port: integer(1, 65535).default(7785).describe("The UDP port, the same on every system."),
  timeout: seconds(0.005, 10)
    .default(DEFAULT_TIMEOUT)
    .describe("Seconds to wait for an answer once a peer link is silent."),
});

export type KeepaliveConfig = z.output<typeof keepaliveSection>;
export type KeepalivePath = Pick<KeepaliveConfig, keyof typeof pathKeys>;

export function keepalivePaths(config: KeepaliveConfig | undefined): KeepalivePath[] {
  return config === undefined ? [] : [config, ...(config["extra-paths"] ?? [])];
}

/** One spelling for each address. */
export function canonical(address: string): string {
  return isIPv6(address) ? new SocketAddress({ address, family: "ipv6" }).address : address;
}

export const probeSection = z.strictObject({
  interval: seconds(0.001, 1).default(0.005).describe("Seconds between probes."),
  misses: integer(2, 100)
    .default(4)
    .describe("Intervals without an echo or any frame after which a system counts as silent."),
});
