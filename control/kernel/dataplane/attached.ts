/** What is known of a switched interface, and the path that follows from it. */
import type { Nic } from "../linux/ethtool.js";
import type { Link } from "../linux/links.js";
import { type Detour, explainDetour } from "../nics/detour-watch.js";
import { headersOutOfReach, xdpObstacle } from "../nics/drivers.js";
import type { EgressPath } from "./egress-path.js";
import type { Ingress } from "./hooks.js";
import type { InterfacePath } from "./types.js";

export interface Attached {
  link: Link;
  nic: Nic;
  ingress: Ingress;
  forced: boolean;
  /** Set if XDP sends only frames up to this length, and the MTU allows longer ones. */
  xdpLimit?: number;
}

/** Whether all is as it was when the way in was chosen. A driver that refused XDP while down may take it now. */
export function isSettled(known: Attached, link: Link, nic: Nic): boolean {
  if (known.link.mtu !== link.mtu || xdpObstacle(known.nic, link.name) !== xdpObstacle(nic, link.name))
    return false;
  return known.ingress.mode === "xdp" ? link.xdp !== null : link.xdp === null && (known.link.up || !link.up);
}

/** An attached program that must pass every frame on does not count as XDP. */
export function pathOf(
  { link, nic, ingress }: Attached,
  egress: EgressPath,
  detour: Detour | null,
): InterfacePath {
  const hidden = ingress.mode === "xdp" ? headersOutOfReach(nic, link) : null;
  return {
    ingress: hidden !== null || detour === "split-headers" ? "tc" : ingress.mode,
    egress: egress.xdp ? "xdp" : "tc",
    reason: hidden ?? (detour && explainDetour(detour, link.name)) ?? (egress.xdp ? null : egress.reason),
  };
}
