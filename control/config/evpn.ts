/** Checks the `evpn` section against the rest, and adds the LAG that it stands for. */
import { type Path, type Problem, quoted } from "../base/config/problem.js";
import { LIMITS } from "../base/model/limits.js";
import {
  type EvpnConfig,
  FABRIC,
  FABRIC_DEVICE,
  LARGEST_VNI,
  mappingsOf,
  MOST_VNIS,
} from "../portal/evpn/config.js";
import { switchedInterfaces } from "./interfaces.js";
import { type Config, configSchema } from "./schema.js";

/** The first only, since one wrong range makes many. */
function mapProblem(evpn: EvpnConfig): Problem | undefined {
  const mappings = mappingsOf(evpn);
  const problem = (message: string, ...keys: string[]): Problem => ({
    path: ["evpn", "vnis", ...keys],
    message,
  });
  if (mappings.length > MOST_VNIS)
    return problem(`maps ${mappings.length} VLANs; keep to the limit of ${MOST_VNIS}`);
  const vlanOf = new Map<number, number>();
  for (const [place, { vlan, vni, key }] of mappings.entries()) {
    const other = vlanOf.get(vni);
    vlanOf.set(vni, vlan);
    if (mappings[place - 1]?.vlan === vlan) return problem(`maps VLAN ${vlan} again; give it one VNI`, key);
    if (other !== undefined)
      return problem(`gives VNI ${vni} to VLANs ${other} and ${vlan}; give each its own`, key);
    if (vni > LARGEST_VNI) return problem(`counts up beyond VNI ${LARGEST_VNI}; start lower`, key);
  }
}

function* uplinkProblems({ uplinks }: EvpnConfig, config: Config): Generator<Problem> {
  const switched = [
    ...switchedInterfaces(config),
    ...Object.keys(config.lags),
    ...Object.keys(config["host-interfaces"]).filter((name) => isMapped(config, name)),
  ];
  for (const [index, name] of uplinks.entries()) {
    const problem = (message: string): Problem => ({
      path: ["evpn", "uplinks", index],
      message: `${quoted(name)} ${message}`,
    });
    if (uplinks.indexOf(name) < index) yield problem("is listed twice; list it once");
    else if (switched.includes(name))
      yield problem("is switched by xlag; name an interface that the kernel routes");
  }
}

function isMapped({ evpn, "host-interfaces": hosts }: Config, host: string): boolean {
  return evpn !== undefined && mappingsOf(evpn).some(({ vlan }) => vlan === hosts[host]?.vlan);
}

function* namesIn(config: Config): Generator<[name: string, path: Path]> {
  for (const section of ["lags", "ports", "host-interfaces"] as const)
    for (const name of Object.keys(config[section])) yield [name, [section, name]];
  const lists: [readonly string[], Path][] = [
    ...Object.entries(config.lags).map(([name, lag]): [string[], Path] => [
      lag.members,
      ["lags", name, "members"],
    ]),
    [config.portal?.["peer-links"] ?? [], ["portal", "peer-links"]],
    [config.lldp.interfaces, ["lldp", "interfaces"]],
    [config.evpn?.uplinks ?? [], ["evpn", "uplinks"]],
  ];
  for (const [names, path] of lists)
    for (const [index, name] of names.entries()) yield [name, [...path, index]];
}

/** For a configuration as it was written. */
export function* evpnProblems(config: Config): Generator<Problem> {
  const { evpn, portal, lags } = config;
  if (evpn === undefined) return;
  const wrongMap = mapProblem(evpn);
  if (wrongMap !== undefined) yield wrongMap;
  yield* uplinkProblems(evpn, config);
  for (const [name, path] of namesIn(config)) {
    if (name === FABRIC.lag || FABRIC_DEVICE.test(name))
      yield { path, message: `the evpn section takes the name ${quoted(name)}; choose another` };
  }
  for (const [name, { id }] of Object.entries(lags)) {
    if (id === FABRIC.id)
      yield { path: ["lags", name, "id"], message: `the evpn section takes id ${id}; choose another` };
  }
  if (portal?.["carry-network"] === false) {
    yield {
      path: ["portal", "carry-network"],
      message: "must be true with evpn, since the fabric may hand any system a frame for any port",
    };
  }
  const interfaces = switchedInterfaces(config).length + Object.keys(config["host-interfaces"]).length;
  if (interfaces === LIMITS.interfaces)
    yield {
      path: ["evpn"],
      message: `needs one of the ${LIMITS.interfaces} interfaces, and all are used; free one`,
    };
}

/** A gateway that asked from its anycast address would be answered in the host's rack, by another gateway. */
export function* evpnWarnings(config: Config): Generator<Problem> {
  for (const [name, host] of Object.entries(config["host-interfaces"])) {
    const isIpv4 = (address: string): boolean => !address.includes(":");
    if (!isMapped(config, name) || !host["anycast-addresses"].some(isIpv4) || host.addresses.some(isIpv4))
      continue;
    yield {
      path: ["host-interfaces", name, "anycast-addresses"],
      message:
        "cannot resolve hosts in other racks by themselves; add an IPv4 address of this system's own to addresses",
    };
  }
}

/** The fabric is never blocked for a loop, which would cut the whole rack off: the loop's other end is. */
export function withFabric(config: Config): Config {
  const { evpn } = config;
  if (evpn === undefined) return config;
  const lag = {
    ...(config.portal && { id: FABRIC.id }),
    members: [FABRIC.member],
    lacp: { mode: "off" },
    vlans: mappingsOf(evpn).map(({ vlan }) => vlan),
    "native-vlan": null,
    "loop-protection": false,
    "storm-control": evpn["storm-control"],
    track: [FABRIC.underlay],
  };
  const added = configSchema.parse({
    lags: { [FABRIC.lag]: lag },
    lldp: { ports: { [FABRIC.member]: { enabled: false } } },
  });
  return {
    ...config,
    lags: { ...config.lags, ...added.lags },
    lldp: { ...config.lldp, ports: { ...config.lldp.ports, ...added.lldp.ports } },
  };
}

function without<T>(record: Record<string, T>, key: string): Record<string, T> {
  return Object.fromEntries(Object.entries(record).filter(([name]) => name !== key));
}

/** Undoes `withFabric`. */
export function withoutFabric(config: Config): Config {
  if (config.evpn === undefined) return config;
  const lldp = { ...config.lldp, ports: without(config.lldp.ports, FABRIC.member) };
  return { ...config, lags: without(config.lags, FABRIC.lag), lldp };
}
