/** Tells the kernel of the neighbours that XDP routes to, so that it keeps checking them as for its own packets. */
import { addressKey } from "../../base/model/fdb.js";
import type { Config } from "../../config/schema.js";
import type { DataPlane } from "../../kernel/dataplane/types.js";
import { call, type Job } from "../../kernel/linux/jobs.js";
import type { Link } from "../../kernel/linux/links.js";

/** The kernel lets a neighbour go stale only if it went unused for five seconds. */
export const NEXT_HOP_INTERVAL = 2000;
const USES_PER_CALL = 100;

export type HostLink = Link & { vlan: number };

/** The host interfaces that exist, by ifindex. */
export function* hostLinks(hosts: Config["host-interfaces"]): Job<Map<number, HostLink>> {
  const links = yield* call("readLinks", Object.keys(hosts));
  return new Map(
    Object.entries(hosts).flatMap(([name, { vlan }]) => {
      const link = links.get(name);
      return link === undefined ? [] : [[link.ifindex, { ...link, vlan }] as const];
    }),
  );
}

export function* refreshNextHops(dataPlane: DataPlane, config: Config): Job {
  const used = new Set(Array.from(dataPlane.sweepNextHops(), addressKey));
  if (used.size === 0) return;
  const links = yield* hostLinks(config["host-interfaces"]);
  const neighbours = (yield* call("listNeighbours")).filter(({ ifindex, mac, fixed }) => {
    const vlan = links.get(ifindex)?.vlan;
    return !fixed && mac !== null && vlan !== undefined && used.has(addressKey({ mac, vlan }));
  });
  for (let first = 0; first < neighbours.length; first += USES_PER_CALL)
    yield* call("useNeighbours", neighbours.slice(first, first + USES_PER_CALL));
}
