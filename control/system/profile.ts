/** What this system tells the portal of its settings and its partners, for the others to compare. */
import { byIdentity } from "../base/model/cache.js";
import { rangesOf, rangesText } from "../base/model/ranges.js";
import { RELEASE } from "../base/model/release.js";
import type { Config, LagConfig, PortalConfig } from "../config/schema.js";
import type { LagProfile, Partnering, Profile } from "../portal/consistency/profile.js";
import { evpnSettings } from "../portal/evpn/config.js";
import type { Lag } from "./lags/lag.js";
import { remoteActiveLinks } from "./lags/link-limits.js";
import { smallestMtu } from "./lags/report.js";

type Settings = Profile["settings"];

/** How often the partners are looked at, in milliseconds. Nothing waits for it, so a failover does none of this work. */
const SURVEY_INTERVAL = 1000;

function under(prefix: string, section: Settings): Settings {
  return Object.fromEntries(Object.entries(section).map(([key, value]) => [`${prefix}.${key}`, value]));
}

function anycastMacs(hosts: Config["host-interfaces"]): Settings {
  const byVlan = new Map<number, string[]>();
  for (const { vlan, "anycast-mac": mac } of Object.values(hosts))
    byVlan.set(vlan, [...(byVlan.get(vlan) ?? []), ...(mac === undefined ? [] : [mac])]);
  // Ten of them fit in a value.
  const text = (macs: string[]): string | null => macs.sort().slice(0, 10).join(", ") || null;
  return Object.fromEntries([...byVlan].map(([vlan, macs]) => [`anycast-mac in VLAN ${vlan}`, text(macs)]));
}

function systemSettings(config: Config, portal: PortalConfig): Settings {
  const { keepalive } = portal;
  return {
    release: RELEASE,
    "system.tag": config.system.tag,
    "system.grace": config.system.grace,
    "portal.mac": portal.mac ?? null,
    "portal.system-priority": portal["system-priority"],
    "portal.carry-network": portal["carry-network"],
    "portal.keepalive": keepalive === undefined ? null : "configured",
    ...(keepalive && under("portal.keepalive", { port: keepalive.port, timeout: keepalive.timeout })),
    ...under("portal.probe", portal.probe),
    ...(portal.protocol === "mslacp" && {
      "portal.authentication": portal.authentication,
      ...under("portal.timers", portal.timers),
    }),
    ...evpnSettings(config.evpn),
    "fdb.ageing": config.fdb.ageing,
    "fdb.limit": config.fdb.limit,
    ...anycastMacs(config["host-interfaces"]),
  };
}

/** By native VLAN. They are kept, since every change of an MTU makes a new profile. */
const textsOf = byIdentity<readonly number[], Map<number | null, string>>(() => new Map());

function taggedText({ vlans, "native-vlan": native }: LagConfig): string {
  const texts = textsOf(vlans);
  const text = texts.get(native) ?? rangesText(rangesOf(vlans.filter((vlan) => vlan !== native)));
  texts.set(native, text);
  return text;
}

function lagProfile(lag: Lag, id: number): LagProfile {
  const { "native-vlan": native, lacp, "min-links": minLinks, "max-links": maxLinks = null } = lag.config;
  return {
    id,
    name: lag.name,
    vlans: taggedText(lag.config),
    native,
    mtu: smallestMtu(lag),
    mode: lacp.mode,
    minLinks,
    settings: { "max-links": maxLinks, "lacp.rate": lacp.rate, "lacp.fallback": lacp.fallback },
  };
}

export function profileOf(
  config: Config,
  portal: PortalConfig,
  lags: readonly Lag[],
  hostname: string,
): Profile {
  return {
    name: config.system.name ?? hostname,
    number: portal.protocol === "drcp" ? (portal.number ?? null) : null,
    settings: systemSettings(config, portal),
    lags: lags.flatMap((lag) => (lag.id === null ? [] : lagProfile(lag, lag.id))),
  };
}

/** A LAG counts as refused when it was so at two looks in a row: every link is, for a moment, while it negotiates. */
export class PartnerSurvey {
  private due = -Infinity;
  private refused = new Set<string>();

  isDue(now: number): boolean {
    return now >= this.due;
  }

  take(lags: readonly Lag[], now: number): Partnering[] {
    const before = this.refused;
    const isRefused = (lag: Lag): boolean =>
      !lag.isUp &&
      remoteActiveLinks(lag.remotes) === 0 &&
      lag.members.some((member) => lag.waitsForPartner(member));
    this.due = now + SURVEY_INTERVAL;
    this.refused = new Set(lags.filter(isRefused).map(({ name }) => name));
    return lags.flatMap(({ name, id, partner }) => {
      const refused = this.refused.has(name) && before.has(name);
      return partner === null
        ? []
        : { name, id, partner: `${partner.system.mac} key ${partner.key}`, refused };
    });
  }
}
