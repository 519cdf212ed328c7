/** Where LLDP runs, and what the configuration says about each of those interfaces. */
import type { DiscoverySettings, PortSettings } from "../protocols/lldp/settings.js";
import { isOnlyPeerLink, switchedInterfaces } from "./interfaces.js";
import type { Config } from "./schema.js";

/** An interface may be called `constructor`. */
function entry<T>(record: Readonly<Record<string, T>>, name: string): T | undefined {
  return Object.hasOwn(record, name) ? record[name] : undefined;
}

/** The interfaces that LLDP runs on: the switched ones and those that `lldp` or `dcbx` names, unless turned off. */
export function lldpInterfaces(config: Config): string[] {
  const { enabled, interfaces, ports } = config.lldp;
  const named = [
    ...switchedInterfaces(config),
    ...interfaces,
    ...Object.keys(ports),
    ...Object.keys(config.dcbx),
  ];
  return [...new Set(named)].filter((name) => entry(ports, name)?.enabled ?? enabled);
}

function portSettings(config: Config, name: string): PortSettings {
  const own = entry(config.lldp.ports, name);
  const [lag, lagConfig] =
    Object.entries(config.lags).find(([, { members }]) => members.includes(name)) ?? [];
  const isPeerLink = isOnlyPeerLink(config, lag ?? name);
  const vlans = isPeerLink ? undefined : (lagConfig ?? entry(config.ports, name));
  return {
    transmit: own?.direction !== "receive",
    receive: own?.direction !== "transmit",
    description: own?.description ?? (lag === undefined ? name : `${name} (${lag})`),
    lag: lag ?? null,
    portVlan: vlans ? (vlans["native-vlan"] ?? 0) : null,
    tagged: (vlans?.vlans.length ?? 0) > 0,
    dcbx: entry(config.dcbx, name),
  };
}

export function discoverySettings(config: Config): DiscoverySettings {
  return {
    lldp: config.lldp,
    name: config.system.name,
    switches: switchedInterfaces(config).length > 0,
    routes: config.routing.offload,
    ports: new Map(lldpInterfaces(config).map((name) => [name, portSettings(config, name)])),
  };
}
