/** Which interfaces a configuration names, and for what. */
import type { Config } from "./schema.js";

/** Interfaces that carry peer-link traffic, on their own or as members of a LAG. */
export function peerLinkInterfaces(config: Config): string[] {
  return (config.portal?.["peer-links"] ?? []).flatMap((name) =>
    Object.hasOwn(config.lags, name) ? (config.lags[name]?.members ?? []) : [name],
  );
}

/** Existing interfaces that the data plane attaches to. Host interfaces, which it creates, are not among them. */
export function switchedInterfaces(config: Config): string[] {
  const members = Object.values(config.lags).flatMap((lag) => lag.members);
  return [...new Set([...members, ...Object.keys(config.ports), ...peerLinkInterfaces(config)])];
}
