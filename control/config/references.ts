/** Settings that rely on something which the rest of the file does not provide. */
import { type Path, type Problem, quoted } from "../base/config/problem.js";
import { interfaceName } from "../base/config/values.js";
import { isOnlyPeerLink, switchedInterfaces } from "./interfaces.js";
import type { Config, LagConfig } from "./schema.js";
import { closest } from "./suggest.js";

/** `lost` says whether a value, or some of what it holds, was taken out because it is in error. */
type Lost = (...path: Path) => boolean;

function* unknown(
  name: string,
  known: readonly string[],
  path: Path,
  fault: string,
  remedy: string,
): Generator<Problem> {
  if (known.includes(name)) return;
  const meant = closest(name, known);
  const hint = meant === undefined ? "" : ` (did you mean ${meant}?)`;
  yield { path, message: `${quoted(name)} ${fault}; ${remedy}${hint}` };
}

function* lagReferences(name: string, lag: LagConfig, config: Config, lost: Lost): Generator<Problem> {
  const at = (...keys: Path): Path => ["lags", name, ...keys];
  if (lag.id !== undefined && !config.portal && !lost("portal")) {
    yield {
      path: at("id"),
      message: "makes the LAG multi-chassis, but there is no portal; add a portal section, or remove the id",
    };
  }
  if (lag["network-port"] && !config.portal?.["peer-links"].includes(name) && !lost("portal")) {
    yield {
      path: at("network-port"),
      message: "is only for a peer link; remove it, or add the LAG to portal.peer-links",
    };
  }
  for (const member of Object.keys(lag.links)) {
    yield* unknown(
      member,
      lag.members,
      at("links", member),
      "is not a member of this LAG",
      "add it to members, or remove it here",
    );
  }
  if (lag.id !== undefined || lost(...at("id"))) return;
  const usable = Math.min(lag.members.length, lag["max-links"] ?? Infinity);
  if (lag["min-links"] > usable) {
    yield {
      path: at("min-links"),
      message: `the LAG could never open, as it uses at most ${usable}; lower it, or allow more links`,
    };
  }
}

function* trackReferences(config: Config): Generator<Problem> {
  const ports = [...Object.keys(config.lags), ...switchedInterfaces(config), ...config.lldp.interfaces];
  const reaches = (from: string, target: string, seen: Set<string>): boolean =>
    from === target ||
    (seen.size < seen.add(from).size &&
      (config.lags[from]?.track ?? []).some((next) => reaches(next, target, seen)));
  for (const [name, lag] of Object.entries(config.lags)) {
    for (const [index, uplink] of lag.track.entries()) {
      const path = ["lags", name, "track", index];
      yield* unknown(
        uplink,
        ports,
        path,
        "is not in this file",
        "name a port or LAG, or add it to lldp.interfaces",
      );
      if (lag.members.includes(uplink) || reaches(uplink, name, new Set())) {
        yield { path, message: `${quoted(uplink)} depends on this LAG itself; track an uplink instead` };
      }
    }
  }
}

function* staticReferences(config: Config, lost: Lost): Generator<Problem> {
  const ports = new Map<string, { path: Path; carries: (vlan: number) => boolean }>();
  for (const section of ["lags", "ports"] as const) {
    for (const [name, port] of Object.entries<Config["ports"][string]>(config[section])) {
      const carries = (vlan: number): boolean => port["native-vlan"] === vlan || port.vlans.includes(vlan);
      if (!isOnlyPeerLink(config, name)) ports.set(name, { path: [section, name], carries });
    }
  }
  for (const [name, host] of Object.entries(config["host-interfaces"])) {
    ports.set(name, { path: ["host-interfaces", name], carries: (vlan) => vlan === host.vlan });
  }
  const known = [...ports.keys()];
  for (const [index, { port: name, vlan }] of config.fdb.static.entries()) {
    const path = ["fdb", "static", index];
    yield* unknown(
      name,
      known,
      [...path, "port"],
      "is not a switched port",
      "name a port, LAG or host interface, not a member or peer link",
    );
    const port = ports.get(name);
    if (
      port &&
      !port.carries(vlan) &&
      !["vlan", "vlans", "native-vlan"].some((key) => lost(...port.path, key))
    ) {
      yield {
        path: [...path, "vlan"],
        message: `${name} does not carry VLAN ${vlan}; give one that it carries`,
      };
    }
  }
}

function* interfaceReferences(config: Config): Generator<Problem> {
  for (const [index, name] of (config.portal?.["peer-links"] ?? []).entries()) {
    if (interfaceName.safeParse(name).success) continue;
    const path = ["portal", "peer-links", index];
    yield* unknown(
      name,
      Object.keys(config.lags),
      path,
      "is no LAG, and no possible interface name",
      "name one or the other",
    );
  }
  const switched = switchedInterfaces(config);
  for (const [name, { path, mtu, up }] of Object.entries(config.interfaces)) {
    // Any interface can be given these two, such as that of the keepalive.
    if (path === "auto" && (mtu ?? up) !== undefined) continue;
    yield* unknown(
      name,
      switched,
      ["interfaces", name],
      "is not a member, port or peer link",
      "make it one, or remove it here",
    );
  }
  const speaking = [...switched, ...config.lldp.interfaces];
  const paths = [
    ...Object.keys(config.dcbx).map((name) => ({ name, path: ["dcbx", name] })),
    ...Object.keys(config.lldp.ports).map((name) => ({ name, path: ["lldp", "ports", name] })),
  ];
  for (const { name, path } of paths) {
    const remedy = Object.hasOwn(config.lags, name)
      ? "name the LAG's members"
      : "name a member, port or peer link, or add it to lldp.interfaces";
    yield* unknown(name, speaking, path, "is not an interface that runs LLDP", remedy);
  }
}

/** With `namesLost`, a name that seems unknown may only have been in a part that is in error. */
export function* references(config: Config, lost: Lost, namesLost: boolean): Generator<Problem> {
  for (const [name, lag] of Object.entries(config.lags)) yield* lagReferences(name, lag, config, lost);
  if (namesLost) return;
  yield* trackReferences(config);
  yield* staticReferences(config, lost);
  yield* interfaceReferences(config);
}
