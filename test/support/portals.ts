import assert from "node:assert/strict";
import {
  assertExactlyOnce,
  exchange,
  type Host,
  mesh,
  type Portal,
  type PortalShape,
  type StreamShape,
  waitForDelivery,
} from "../../control/tools/lab/index.js";

export const DRCP_PAIR: PortalShape = { protocol: "drcp", topology: "pair" };
export const DRCP_RING: PortalShape = { protocol: "drcp", topology: "ring" };
export const MSLACP_GROUP: PortalShape = { protocol: "mslacp", systems: 3 };

export function nameOf(shape: PortalShape): string {
  return shape.protocol === "drcp" ? `a DRCP ${shape.topology}` : `an MSLACP group of ${shape.systems}`;
}

/** Unicast, broadcast, multicast and unknown unicast among all of `hosts`: once each, unchanged and in order. */
export async function assertAllArrive(
  hosts: readonly Host[],
  shape: StreamShape = {},
  frames = 32,
): Promise<void> {
  await waitForDelivery(mesh(hosts, { vlan: shape.vlan }));
  assertExactlyOnce(await exchange(mesh(hosts, shape, ["broadcast", "multicast", "unknown"]), frames));
}

/** Asserts how frames get in and out of the first system's interfaces whose names start with `prefix`. */
export async function assertPaths(
  portal: Portal,
  prefix: string,
  path: { ingress: string; egress: string },
): Promise<void> {
  const { links } = await portal.system(1).show("counters");
  const chosen = Object.entries(links).filter(([name]) => name.startsWith(prefix));
  assert.notEqual(chosen.length, 0);
  for (const [name, link] of chosen) {
    assert.deepEqual(
      { ingress: link.path?.ingress, egress: link.path?.egress },
      path,
      `${name}: ${link.path?.reason}`,
    );
  }
}
