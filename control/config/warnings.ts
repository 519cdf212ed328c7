/** Settings that work, but probably not as their author hopes. */
import type { Problem } from "../base/config/problem.js";
import { defaultLinkNumber, worstImbalance } from "../protocols/conversations/link-numbers.js";
import { BALANCED_LINKS } from "../protocols/conversations/spread.js";
import { evpnWarnings } from "./evpn.js";
import { switchedInterfaces } from "./interfaces.js";
import { isSharedPeerLink } from "./interfaces.js";
import { lldpInterfaces } from "./lldp.js";
import type { Config, LagConfig, PortalConfig } from "./schema.js";

/** How far from its fair share of the conversations a link may be. */
const TOLERATED_IMBALANCE = 0.05;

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
    if (isSharedPeerLink(config, name)) {
      if (!portal["carry-network"]) continue;
      const loop = `${name} is also a network port, which is a loop if it joins a VLAN to another system's ports`;
      yield warning("carry-network", `${loop}; if it does, set this to false`);
    } else if (config.lags[name]?.vlans?.length) {
      yield { path: ["lags", name, "vlans"], message: "a peer link carries every VLAN; remove this" };
    }
  }
}

function dcbxWarnings(config: Config): Problem[] {
  const speaking = new Set(lldpInterfaces(config));
  return Object.keys(config.dcbx)
    .filter((name) => !speaking.has(name))
    .map((name) => ({ path: ["dcbx", name], message: "DCBX needs LLDP, which is off here; turn it on" }));
}

/** Those of the members, in order, as a daemon that starts afresh gives them. */
function linkNumbers({ members, links }: LagConfig, system: number | null): number[] {
  const configured = members.map((name) => links[name]?.number);
  const slots = new Set<number>();
  return configured.map((number) => {
    const reserved = (slot: number): boolean =>
      number === undefined && configured.includes(defaultLinkNumber(system, slot));
    let slot = 1;
    while (slots.has(slot) || reserved(slot)) slot++;
    slots.add(slot);
    return number ?? defaultLinkNumber(system, slot);
  });
}

function* balanceWarnings({ lags, portal }: Config): Generator<Problem> {
  for (const [name, lag] of Object.entries(lags)) {
    const shared = lag.id === undefined ? undefined : portal;
    // Without a port algorithm, and among the systems of an MSLAG, link numbers do not pick links.
    if (lag["port-algorithm"] === "unspecified" || shared?.protocol === "mslacp") continue;
    if (lag["link-map"] !== "spread" || lag.picking !== undefined) continue;
    const numbers = linkNumbers(lag, shared?.number ?? null);
    const worst = worstImbalance(numbers);
    if (worst === null || Math.abs(worst.excess) <= TOLERATED_IMBALANCE) continue;
    const member = lag.members[numbers.indexOf(worst.number)] ?? "";
    const distance = `${(Math.abs(worst.excess) * 100).toFixed(1)}% ${worst.excess > 0 ? "more" : "less"}`;
    const renumber = `number the LAG's links within 1 to ${BALANCED_LINKS} with links.NAME.number, or `;
    const remedy = `${numbers.length > BALANCED_LINKS ? "" : renumber}use a link-map rule with rotate: true`;
    yield {
      path: ["lags", name, "links"],
      message: `the default link map gives ${member} (link ${worst.number}) ${distance} than its fair share; ${remedy}`,
    };
  }
}

/** The systems of an MSLAG share no link map, so each can only choose among its own links. */
function* mslagWarnings({ lags, portal }: Config): Generator<Problem> {
  for (const [name, lag] of portal?.protocol === "mslacp" ? Object.entries(lags) : []) {
    const warning = (key: string, effect: string): Problem => ({
      path: ["lags", name, key],
      message: `under mslacp this ${effect}; remove it, or use drcp`,
    });
    if (lag.id === undefined) continue;
    const local = "only picks among this system's own links, and the partner is not told";
    if (lag["port-algorithm"] !== "unspecified") yield warning("port-algorithm", local);
    if (lag.picking !== undefined) yield warning("picking", local);
    if (lag["discard-wrong-conversation"] !== "off")
      yield warning("discard-wrong-conversation", "has no effect while another system has the LAG");
  }
}

export function namesNoInterface(config: Config): boolean {
  const named = [switchedInterfaces(config), lldpInterfaces(config), Object.keys(config["host-interfaces"])];
  return named.every((names) => [...names].length === 0);
}

export function warnings(config: Config): Problem[] {
  if (namesNoInterface(config))
    return [{ path: [], message: "names no interface, so xlag would do nothing; add lags or ports" }];
  return [
    ...(config.portal ? portalWarnings(config.portal, config) : []),
    ...balanceWarnings(config),
    ...mslagWarnings(config),
    ...dcbxWarnings(config),
    ...evpnWarnings(config),
  ];
}
