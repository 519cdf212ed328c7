/** Picking: node and link priorities for each service, configured or auto-provisioned. */
import { serviceConversation, serviceMapOf } from "./algorithm.js";
import type { PickingConfig, ServiceMapConfig } from "./config.js";
import { type GatewayLists, spreadSystems } from "./gateway-map.js";
import { expandRanges } from "./ranges.js";
import { EVERY_CONVERSATION, rotations } from "./rules.js";
import type { LinkPreference } from "./types.js";

interface Priorities {
  nodes: readonly number[];
  links?: readonly number[];
  congruent: boolean;
}

export function hasNonCongruent({ congruent, bundles }: PickingConfig): boolean {
  return !congruent || bundles.some((bundle) => bundle.congruent === false);
}

/** A bundle shares its gateway. That is the portal's own affair, so it leaves the services' links alone. */
function bundledPriorities(picking: PickingConfig, entries: ServiceMapConfig): Map<number, Priorities> {
  const serviceMap = serviceMapOf(entries);
  const priorities = new Map<number, Priorities>();
  for (const { services, nodes, links, congruent = picking.congruent } of picking.bundles) {
    const ids = expandRanges(services).map((service) => serviceConversation(serviceMap, service));
    const lowest = ids.reduce((a, b) => Math.min(a, b), Infinity);
    const shared = {
      nodes: nodes === undefined ? spreadSystems(lowest) : expandRanges(nodes),
      links: links && expandRanges(links),
      congruent,
    };
    for (const id of ids) priorities.set(id, shared);
  }
  return priorities;
}

export function pickingMaps(
  picking: PickingConfig,
  entries: ServiceMapConfig,
): { links: LinkPreference[]; gateways: GatewayLists } {
  const bundled = bundledPriorities(picking, entries);
  const autoProvisioned = picking.links && rotations(expandRanges(picking.links).sort((a, b) => a - b));
  const services = EVERY_CONVERSATION.map(
    (id): Priorities => bundled.get(id) ?? { nodes: spreadSystems(id), congruent: picking.congruent },
  );
  return {
    links: services.map(({ nodes, links, congruent }, id) => ({
      links: links ?? autoProvisioned?.(id) ?? "in-turn",
      systems: congruent ? null : nodes,
    })),
    gateways: services.map(({ nodes }) => nodes),
  };
}
