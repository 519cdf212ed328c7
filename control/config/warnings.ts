/** Settings that work, but probably not as their author hopes. */
import { lldpInterfaces } from "../lldp/interfaces.js";
import { switchedInterfaces } from "./interfaces.js";
import type { Problem } from "./problem.js";
import type { Config, PortalConfig } from "./schema.js";

function* portalWarnings(portal: PortalConfig, config: Config): Generator<Problem> {
  const warning = (key: string, message: string): Problem => ({ path: ["portal", key], message });
  if (!portal.keepalive) {
    yield warning(
      "keepalive",
      "there is no keepalive, so a cut peer link cannot be told from a dead system; add one over another network",
    );
  }
  if (portal.protocol === "mslacp" && (portal.key ?? portal["key-file"]) === undefined) {
    yield warning(
      "key",
      "there is no key, so any machine on the sync segment can join the portal; add key or key-file",
    );
  }
  if (portal.protocol === "mslacp" && portal.number !== undefined) {
    yield warning("number", "mslacp numbers the systems itself; remove it");
  }
  if (portal.mac !== undefined && portal.mac === config.system.mac) {
    yield warning(
      "mac",
      "equals system.mac, so partners cannot tell when this system stands alone; use another address",
    );
  }
  if (portal.protocol === "mslacp" && config.system.grace > portal.timers.restart) {
    yield {
      path: ["system", "grace"],
      message:
        "outlasts portal.timers.restart, after which the others remove this system; raise that on every system",
    };
  }
  for (const name of portal["peer-links"]) {
    if (!config.lags[name]?.vlans?.length) continue;
    yield { path: ["lags", name, "vlans"], message: "a peer link carries every VLAN; remove this" };
  }
}

function dcbxWarnings(config: Config): Problem[] {
  const speaking = new Set(lldpInterfaces(config));
  return Object.keys(config.dcbx)
    .filter((name) => !speaking.has(name))
    .map((name) => ({ path: ["dcbx", name], message: "DCBX needs LLDP, which is off here; turn it on" }));
}

export function warnings(config: Config): Problem[] {
  const named = [
    ...switchedInterfaces(config),
    ...lldpInterfaces(config),
    ...Object.keys(config["host-interfaces"]),
  ];
  if (named.length === 0)
    return [{ path: [], message: "names no interface, so xlag would do nothing; add lags or ports" }];
  return [...(config.portal ? portalWarnings(config.portal, config) : []), ...dcbxWarnings(config)];
}
