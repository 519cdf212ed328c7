/** Settings that are each valid but contradict one another. */
import { isIP } from "node:net";
import { type Path, pathText, type Problem, quoted } from "../base/config/problem.js";
import { LIMITS } from "../base/model/limits.js";
import { keepalivePaths } from "../portal/liveness/config.js";
import { countRanges } from "../protocols/conversations/ranges.js";
import { keyProblem } from "../protocols/mslacp/config.js";
import { isSharedPeerLink, switchedInterfaces } from "./interfaces.js";
import type { Config, LagConfig, PortalConfig } from "./schema.js";

type Use = readonly [value: string | number | undefined, path: Path];

/** Reports every use of a value after its first. */
function* repeats(uses: Iterable<Use>, word: (value: string, first: string) => string): Generator<Problem> {
  const firsts = new Map<string | number, Path>();
  for (const [value, path] of uses) {
    if (value === undefined) continue;
    const first = firsts.get(value);
    if (first) yield { path, message: word(quoted(value), pathText(first)) };
    else firsts.set(value, path);
  }
}

function listed(values: readonly string[], path: Path): Use[] {
  return values.map((value, index) => [value, [...path, index]]);
}

/** Whether a peer link is a LAG or a port, and so has its name from there. */
function isDefinedElsewhere({ lags, ports }: Config, peerLink: string): boolean {
  return Object.hasOwn(lags, peerLink) || Object.hasOwn(ports, peerLink);
}

/** LAGs and interfaces share one set of names, since peer links, the FDB and `track` may name either. */
function* names(config: Config): Generator<Use> {
  for (const [name, lag] of Object.entries(config.lags)) {
    yield [name, ["lags", name]];
    yield* listed(lag.members, ["lags", name, "members"]);
  }
  const peerLinks = listed(config.portal?.["peer-links"] ?? [], ["portal", "peer-links"]);
  yield* peerLinks.filter(([name = ""]) => !isDefinedElsewhere(config, String(name)));
  for (const section of ["ports", "host-interfaces"] as const) {
    for (const name of Object.keys(config[section])) yield [name, [section, name]];
  }
  yield* listed(config.lldp.interfaces, ["lldp", "interfaces"]);
}

function* lagConflicts(name: string, lag: LagConfig): Generator<Problem> {
  const at = (...keys: string[]): Path => ["lags", name, ...keys];
  yield* repeats(
    Object.entries(lag.links).map(([member, link]) => [link.number, at("links", member, "number")]),
    (number, first) => `link number ${number} is already used at ${first}; give each member its own`,
  );
  if (lag.lacp.fallback && lag.lacp.mode === "off") {
    yield {
      path: at("lacp", "fallback"),
      message: "a static LAG has no LACP to fall back from; remove this, or use mode active",
    };
  }
}

function* portalConflicts(portal: PortalConfig, config: Config): Generator<Problem> {
  const links = portal["peer-links"];
  if (portal.protocol === "drcp" && portal.number === undefined) {
    yield {
      path: ["portal", "number"],
      message: "is missing; drcp needs 1, 2 or 3, different on each system",
    };
  }
  if (portal.protocol === "drcp" && portal.mac === undefined) {
    yield {
      path: ["portal", "mac"],
      message: "is missing; drcp needs the address that partners see, the same on each system",
    };
  }
  if (portal.protocol === "mslacp" && links.length > 1) {
    yield {
      path: ["portal", "peer-links"],
      message: "mslacp takes one peer link; for redundancy, make it a local LAG of both interfaces",
    };
  }
  for (const name of ["key", "extra-key"] as const) {
    const unusable = keyProblem({ ...portal, key: portal[name] });
    if (unusable !== null) yield { path: ["portal", name], message: unusable };
    if (portal[name] !== undefined && portal[`${name}-file`] !== undefined)
      yield { path: ["portal", `${name}-file`], message: `is given as well as ${name}; keep one of them` };
  }
  yield* repeats(
    listed(links, ["portal", "peer-links"]).filter(([name = ""]) => isDefinedElsewhere(config, String(name))),
    (name) => `${name} is listed twice; list it once`,
  );
  for (const [name, lag] of Object.entries(config.lags)) {
    if (links.includes(name) && lag.id !== undefined) {
      yield {
        path: ["lags", name, "id"],
        message: "a peer link cannot be a multi-chassis LAG; remove the id, or choose another peer link",
      };
    }
    // These give one address, in one VLAN, several conversations.
    const [splitting, remedy] =
      config.system.tag === "s-tag"
        ? [["flow-hash", "c-vid"], "s-vid or i-sid"]
        : [["flow-hash"], "c-vid, s-vid or i-sid"];
    const algorithm = lag["gateway-algorithm"];
    const hasGateways = portal.protocol === "drcp" && lag.id !== undefined;
    if (hasGateways && splitting.includes(algorithm) && !portal["carry-network"]) {
      yield {
        path: ["lags", name, "gateway-algorithm"],
        message: `${algorithm} would show one address at several gateways, since portal.carry-network is false; use ${remedy}`,
      };
    }
  }
}

/** Only the sync VLAN's C-tag tells the two uses of a shared peer link apart. */
function* sharingConflicts(portal: PortalConfig, config: Config): Generator<Problem> {
  const syncVlan = portal["sync-vlan"];
  for (const name of new Set(portal["peer-links"].filter((each) => isSharedPeerLink(config, each)))) {
    const section = Object.hasOwn(config.lags, name) ? "lags" : "ports";
    const port = config[section][name];
    if (syncVlan === undefined) {
      yield {
        path: [section, name],
        message: `${quoted(name)} is both a peer link and a network port; set portal.sync-vlan to tell them apart`,
      };
    } else if (
      config.system.tag === "c-tag" &&
      [port?.["native-vlan"], ...(port?.vlans ?? [])].includes(syncVlan)
    ) {
      yield {
        path: [section, name, port?.["native-vlan"] === syncVlan ? "native-vlan" : "vlans"],
        message: `VLAN ${syncVlan} is portal.sync-vlan, which this peer link keeps for itself; leave it out`,
      };
    }
  }
}

function* keepaliveConflicts(keepalive: NonNullable<PortalConfig["keepalive"]>): Generator<Problem> {
  const paths = keepalivePaths(keepalive).map((each, index) => ({
    ...each,
    at: ["portal", "keepalive", ...(index === 0 ? [] : ["extra-paths", index - 1])],
  }));
  const allPeers = paths.flatMap(({ peers, at }) => [...listed(peers, [...at, "peers"])]);
  yield* repeats(allPeers, (peer) => `${peer} is listed twice; list it once`);
  for (const [place, { address, peers, at }] of paths.entries()) {
    if (paths.slice(0, place).some((other) => other.address === address))
      yield { path: [...at, "address"], message: `another path has ${address}; give each its own address` };
    for (const [index, peer] of peers.entries()) {
      const path = [...at, "peers", index];
      if (paths.some((other) => other.address === peer))
        yield { path, message: `${peer} is this system's own address; list only the others` };
      else if (isIP(peer) !== isIP(address))
        yield { path, message: `${peer} cannot be reached from ${address}; use IPv4 or IPv6 for both` };
    }
  }
}

function* addresses(config: Config): Generator<Use> {
  for (const [name, host] of Object.entries(config["host-interfaces"])) {
    // An interface may use the anycast address as its own.
    const keys = host.mac === host["anycast-mac"] ? (["mac"] as const) : (["mac", "anycast-mac"] as const);
    for (const key of keys)
      yield [host[key] && `${host[key]} in VLAN ${host.vlan}`, ["host-interfaces", name, key]];
  }
  for (const [index, { mac, vlan }] of config.fdb.static.entries()) {
    yield [`${mac} in VLAN ${vlan}`, ["fdb", "static", index]];
  }
}

function* sizeConflicts(config: Config): Generator<Problem> {
  const interfaces = switchedInterfaces(config).length + Object.keys(config["host-interfaces"]).length;
  if (interfaces > LIMITS.interfaces) {
    yield {
      path: [],
      message: `there are ${interfaces} members, ports, peer links and host interfaces; keep to the limit of ${LIMITS.interfaces}`,
    };
  }
  const entries = Object.values(config.lags).flatMap((lag) => [
    ...lag["service-map"],
    ...lag["gateway-service-map"],
  ]);
  const services = countRanges(entries.flatMap((entry) => entry.services));
  if (services > LIMITS.services) {
    yield {
      path: ["lags"],
      message: `the service maps hold ${services} IDs in all; keep to the limit of ${LIMITS.services}`,
    };
  }
  if (config.fdb.static.length > config.fdb.limit) {
    yield {
      path: ["fdb", "limit"],
      message: `is below the ${config.fdb.static.length} static entries; raise it`,
    };
  }
}

export function* conflicts(config: Config): Generator<Problem> {
  const lags = Object.entries(config.lags);
  yield* repeats(
    names(config),
    (name, first) => `${name} is used twice, here and at ${first}; give each name one use`,
  );
  yield* repeats(
    lags.map(([name, lag]) => [lag.id, ["lags", name, "id"]]),
    (id, first) => `${id} is already used at ${first}; give each LAG its own id`,
  );
  yield* repeats(
    addresses(config),
    (address, first) => `${address} is already used at ${first}; keep one of them`,
  );
  for (const [name, lag] of lags) yield* lagConflicts(name, lag);
  if (config.portal) yield* portalConflicts(config.portal, config);
  if (config.portal) yield* sharingConflicts(config.portal, config);
  if (config.portal?.keepalive) yield* keepaliveConflicts(config.portal.keepalive);
  yield* sizeConflicts(config);
}
