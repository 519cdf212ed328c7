/** Tells the kernel of the neighbours that XDP routes to, so that it keeps checking them as for its own packets. */
import { setImmediate as nextTurn } from "node:timers/promises";
import { addressKey } from "../../base/model/fdb.js";
import type { Config } from "../../config/schema.js";
import type { DataPlane } from "../../kernel/dataplane/types.js";
import { getLink } from "../../kernel/linux/links.js";
import { listNeighbours, useNeighbour } from "../../kernel/linux/neighbours.js";

/** The kernel lets a neighbour go stale only if it went unused for five seconds. */
export const NEXT_HOP_INTERVAL = 2000;
const USES_PER_TURN = 100;

/** The VLAN of each host interface that exists, by ifindex. */
export function hostVlans(hosts: Config["host-interfaces"]): Map<number, number> {
  return new Map(
    Object.entries(hosts).flatMap(([name, { vlan }]) => {
      const link = getLink(name);
      return link === null ? [] : [[link.ifindex, vlan] as const];
    }),
  );
}

export async function refreshNextHops(dataPlane: DataPlane, config: Config): Promise<void> {
  const used = new Set(Array.from(dataPlane.sweepNextHops(), addressKey));
  if (used.size === 0) return;
  const vlans = hostVlans(config["host-interfaces"]);
  const neighbours = listNeighbours().filter(({ ifindex, mac, fixed }) => {
    const vlan = vlans.get(ifindex);
    return !fixed && mac !== null && vlan !== undefined && used.has(addressKey({ mac, vlan }));
  });
  for (const [index, neighbour] of neighbours.entries()) {
    useNeighbour(neighbour);
    if (index % USES_PER_TURN === USES_PER_TURN - 1) await nextTurn();
  }
}
