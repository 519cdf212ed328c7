/** Which interfaces a configuration names, and for what. */
import type { Config } from "./schema.js";

/** Interfaces that carry peer-link traffic, on their own or as members of a LAG. */
export function peerLinkInterfaces(config: Config): string[] {
  return (config.portal?.["peer-links"] ?? []).flatMap((name) =>
    Object.hasOwn(config.lags, name) ? (config.lags[name]?.members ?? []) : [name],
  );
}

/** Whether a peer link also switches VLANs of its own: an interface that is under `ports` too, or a LAG that says so. */
export function isSharedPeerLink({ portal, ports, lags }: Config, name: string): boolean {
  if (!portal?.["peer-links"].includes(name)) return false;
  return Object.hasOwn(lags, name) ? lags[name]?.["network-port"] === true : Object.hasOwn(ports, name);
}

/** The interfaces of the shared peer links, each with the VLAN that peer-link traffic has there. */
export function sharedInterfaces(config: Config): Map<string, number> {
  const { "peer-links": links = [], "sync-vlan": vlan } = config.portal ?? {};
  const names = links
    .filter((name) => isSharedPeerLink(config, name))
    .flatMap((name) => (Object.hasOwn(config.lags, name) ? (config.lags[name]?.members ?? []) : [name]));
  return new Map(vlan === undefined ? [] : names.map((name) => [name, vlan]));
}

/** Whether the port or LAG carries peer-link traffic and nothing else. */
export function isOnlyPeerLink(config: Config, name: string): boolean {
  return config.portal?.["peer-links"].includes(name) === true && !isSharedPeerLink(config, name);
}

/** Existing interfaces that the data plane attaches to. Host interfaces, which it creates, are not among them. */
export function switchedInterfaces(config: Config): string[] {
  const members = Object.values(config.lags).flatMap((lag) => lag.members);
  return [...new Set([...members, ...Object.keys(config.ports), ...peerLinkInterfaces(config)])];
}
