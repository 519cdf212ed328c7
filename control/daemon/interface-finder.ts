/**
 * Turns the names in a configuration into those that the kernel has now: a pattern under `ports` into the interfaces
 * that match it, and an alternative name into the interface's own.
 */
import { LIMITS } from "../base/model/limits.js";
import { addressToText } from "../base/wire/ip-address.js";
import { isPattern, matchesPattern, rewriteNames } from "../config/interface-names.js";
import { switchedInterfaces } from "../config/interfaces.js";
import { presentInterfaces } from "../config/name-ranges.js";
import type { Config } from "../config/schema.js";
import { innerName } from "../kernel/dataplane/host-interfaces.js";
import { call, type Job } from "../kernel/linux/jobs.js";
import { type Link, watchLinks } from "../kernel/linux/links.js";
import type { Closable } from "../kernel/linux/native.js";
import { FABRIC_DEVICE } from "../portal/evpn/config.js";

/** Milliseconds in which whoever makes an interface has usually moved it, renamed it or put it in a bridge. */
const SETTLING_TIME = 200;

export interface Found {
  config: Config;
  /** What the operator should know about the interfaces. */
  warnings: string[];
}

function namesIn(config: Config): Set<string> {
  const names = new Set<string>();
  rewriteNames(config, (name) => (names.add(name), [name]));
  return names;
}

/** A link that is down is passed over: the end of a veth that is meant for a container is down until it has moved. */
function isFree(link: Link, config: Config): boolean {
  const hosts = Object.keys(config["host-interfaces"]);
  const taken = [
    ...switchedInterfaces(config),
    ...Object.keys(config.lags),
    ...config.lldp.interfaces,
    ...(config.evpn?.uplinks ?? []),
    ...hosts,
    ...hosts.map(innerName),
  ];
  return (
    link.ethernet &&
    link.up &&
    link.master === null &&
    !taken.includes(link.name) &&
    !FABRIC_DEVICE.test(link.name)
  );
}

function isLinkLocal(address: Buffer): boolean {
  return address.length === 16 && (address.readUInt16BE(0) & 0xffc0) === 0xfe80;
}

export class InterfaceFinder {
  private events: Closable | null = null;
  private timer: NodeJS.Timeout | undefined;

  /** `onChange` is called when the last configuration may have come to mean other interfaces. */
  constructor(private readonly onChange: () => void) {}

  /** It asks the kernel little, and listens to nothing, while every name is an interface's own. */
  *find(written: Config): Job<Found> {
    const [present, names] = [presentInterfaces(), namesIn(written)];
    const unknown = [...names].filter(
      (name) => !present.has(name) && !Object.hasOwn(written.lags, name) && !FABRIC_DEVICE.test(name),
    );
    if (unknown.length === 0) this.close();
    else this.listen();
    const renamed = new Map<string, string>();
    for (const name of unknown.filter((each) => !isPattern(each) && Buffer.byteLength(each) <= 15)) {
      const own = (yield* call("getLink", name))?.name;
      if (own !== undefined && !names.has(own)) renamed.set(name, own);
      if (own !== undefined) names.add(own);
    }
    const config = renamed.size === 0 ? written : withNames(written, renamed);
    const patterns = unknown.filter((name) => isPattern(name) && Object.hasOwn(config.ports, name));
    const found =
      patterns.length === 0
        ? { config, warnings: [] }
        : withMatches(config, patterns, yield* call("listLinks"));
    return { config: found.config, warnings: [...found.warnings, ...(yield* addressWarnings(found.config))] };
  }

  close(): void {
    clearTimeout(this.timer);
    this.events?.close();
    this.events = null;
    this.timer = undefined;
  }

  private listen(): void {
    const soon = (): void => {
      this.timer ??= setTimeout(() => ((this.timer = undefined), this.onChange()), SETTLING_TIME);
    };
    this.events ??= watchLinks(soon, soon);
  }
}

function withNames(config: Config, renamed: ReadonlyMap<string, string>): Config {
  const own = (name: string): string => renamed.get(name) ?? name;
  const fdb = {
    ...config.fdb,
    static: config.fdb.static.map((entry) => ({ ...entry, port: own(entry.port) })),
  };
  return { ...rewriteNames(config, (name) => [own(name)]), fdb };
}

/** An interface takes the settings of the first pattern that it matches. */
function withMatches(config: Config, patterns: readonly string[], links: readonly Link[]): Found {
  const named = {
    ...config,
    ports: Object.fromEntries(Object.entries(config.ports).filter(([name]) => !patterns.includes(name))),
  };
  const matches = links.flatMap((link) => {
    const settings = config.ports[patterns.find((pattern) => matchesPattern(pattern, link.name)) ?? ""];
    return settings !== undefined && isFree(link, named) ? [[link.name, settings] as const] : [];
  });
  const room = Math.max(
    0,
    LIMITS.interfaces - switchedInterfaces(named).length - Object.keys(config["host-interfaces"]).length,
  );
  const left = matches.splice(room).length;
  return {
    config: { ...named, ports: { ...named.ports, ...Object.fromEntries(matches) } },
    warnings:
      left === 0
        ? []
        : [
            `${left} interfaces that match a pattern are not switched, since a system has at most ${LIMITS.interfaces}`,
          ],
  };
}

function* addressWarnings(config: Config): Job<string[]> {
  const switched = new Set(switchedInterfaces(config));
  const addresses = (yield* call("listAddresses")).filter(({ address }) => !isLinkLocal(address));
  const warnings: string[] = [];
  for (const [ifindex, { address, prefixLength }] of new Map(
    addresses.reverse().map((each) => [each.ifindex, each]),
  )) {
    const name = (yield* call("getLink", ifindex))?.name;
    if (name === undefined || !switched.has(name)) continue;
    warnings.push(
      `${name} has the IP address ${addressToText(address)}/${prefixLength}, which stops working while xlag switches it; ` +
        "move the address to a host interface, or take the interface out of the configuration",
    );
  }
  return warnings;
}
