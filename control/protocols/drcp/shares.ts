/** One LAG as the systems of the portal have it, and what follows from comparing them. */
import { compareSystemIds } from "../../base/wire/system-id.js";
import type { LocalLag, RemoteLag } from "../../portal/protocol.js";
import { algorithmName } from "../conversations/algorithm.js";
import type { PortalSystem } from "./portal-state.js";
import type { ConfigRecord, Differ, GatewayRecord, PortsRecord } from "./records.js";

export const NO_DIFFERENCE: Differ = {
  portAlgorithm: false,
  portDigest: false,
  gatewayAlgorithm: false,
  gatewayDigest: false,
};

/** One system's part in a LAG. */
export interface Share {
  readonly system: PortalSystem;
  readonly config: ConfigRecord;
  readonly ports: PortsRecord;
  readonly gateway: GatewayRecord;
}

export function sharesOf(systems: readonly PortalSystem[], lag: number): Share[] {
  return systems.flatMap((system) => {
    const [config, ports, gateway] = [
      system.get("config", lag),
      system.get("ports", lag),
      system.get("gateway", lag),
    ];
    return config && ports && gateway ? [{ system, config, ports, gateway }] : [];
  });
}

/** Equal on two systems if they put every frame in the same conversation. */
export function classification(config: ConfigRecord, use: "port" | "gateway"): string {
  const { algorithm, serviceDigest } = config[use];
  // By C-VID, the frames of the native VLAN are conversation 0.
  const native = algorithmName(algorithm).startsWith("c-vid") ? config.nativeVlan : null;
  return [algorithm, serviceDigest, native].join("/");
}

/** The flags are over the whole portal, so every system that has fresh data computes the same. */
export function differences(shares: readonly Share[]): Differ {
  const differ = (value: (config: ConfigRecord) => string): boolean =>
    new Set(shares.map(({ config }) => value(config))).size > 1;
  return {
    portAlgorithm: differ((config) => classification(config, "port")),
    portDigest: differ(({ port }) => port.mapDigest),
    gatewayAlgorithm: differ((config) => classification(config, "gateway")),
    gatewayDigest: differ(({ gateway }) => gateway.mapDigest),
  };
}

type Partner = LocalLag["partner"];

function partnersDiffer(a: Partner, b: Partner): boolean {
  return a !== null && b !== null && (a.key !== b.key || compareSystemIds(a.system, b.system) !== 0);
}

export function partnerText(partner: Partner): string | null {
  return partner && `${partner.system.mac} (priority ${partner.system.priority}, key ${partner.key})`;
}

/** The lowest-numbered system with active links: its partner is the portal's. */
function leader(shares: readonly Share[]): Share | undefined {
  return shares.find(({ ports }) => ports.partner !== null && ports.advert.activeLinks.length > 0);
}

/** Only a lower number can hold a system, so the outcome does not depend on whose links came up first. */
export function partnerHold(shares: readonly Share[], number: number, partner: Partner): string | null {
  const first = leader(shares);
  if (first === undefined || first.system.number >= number || !partnersDiffer(first.ports.partner, partner)) {
    return null;
  }
  return (
    `different LACP partner: ${partnerText(partner)} here, ${partnerText(first.ports.partner)} on system ` +
    `${first.system.number}; cable all links of the LAG to one partner`
  );
}

/** The members whose partner, were it chosen here, would make `partnerHold` hold the LAG. */
export function straysOf(shares: readonly Share[], number: number, { members }: LocalLag): string[] {
  const first = leader(shares);
  if (first === undefined || first.system.number >= number) return [];
  return members
    .filter(({ partner }) => partnersDiffer(first.ports.partner, partner))
    .map(({ name }) => name);
}

/** Links to another partner than the portal's carry nothing, and links to another than ours do not count. */
export function remoteOf({ system, ports }: Share, shares: readonly Share[], partner: Partner): RemoteLag {
  const { advert } = ports;
  const activeLinks = partnersDiffer(leader(shares)?.ports.partner ?? null, ports.partner)
    ? []
    : advert.activeLinks;
  const readyLinks = partnersDiffer(partner, ports.partner) ? 0 : advert.readyLinks;
  return { system: system.mac, number: system.number, advert: { ...advert, activeLinks, readyLinks } };
}
