/** Puts the forwarding state together from the LAGs, the other ports and the portal's decisions. */
import type { LinkStatus } from "../base/model/events.js";
import type { FdbEntry } from "../base/model/fdb.js";
import type {
  ForwardingState,
  HostPort,
  LagPort,
  PortalForwarding,
  SinglePort,
} from "../base/model/forwarding.js";
import { carriedVlans, hasVlan, type PortGuard } from "../base/model/guards.js";
import { keep, keepList, same } from "../base/model/keep.js";
import { LIMITS } from "../base/model/limits.js";
import type { Mac } from "../base/wire/mac.js";
import { isOnlyPeerLink, isSharedPeerLink } from "../config/interfaces.js";
import type { Config, PortalConfig } from "../config/schema.js";
import type { SendingDecisions } from "../portal/envelope/envelopes.js";
import type { PortalDecisions, RemoteLag } from "../portal/protocol.js";
import { foreignLagPort } from "./lags/port.js";

type Links = ReadonlyMap<string, LinkStatus>;

export interface Guarding {
  readonly loopProtection: boolean;
  /** Only the ports that have something to guard. */
  readonly ports: ReadonlyMap<string, PortGuard>;
}

const UNGUARDED: Guarding = { loopProtection: false, ports: new Map() };

export function vlansOf(config: Config, name: string, port: Config["ports"][string]): LagPort["vlans"] {
  if (isOnlyPeerLink(config, name)) return "peer-link";
  const vlans = { tagged: port.vlans, native: port["native-vlan"] };
  return isSharedPeerLink(config, name) ? { ...vlans, sharedWithPeerLink: true } : vlans;
}

/** The addresses at which host interfaces receive. */
export function ownAddresses(config: Config, links: Links): FdbEntry[] {
  return Object.entries(config["host-interfaces"]).flatMap(([port, host]) =>
    [links.get(port)?.mac ?? host.mac, host["anycast-mac"]].flatMap((mac) =>
      mac === undefined ? [] : [{ mac, vlan: host.vlan, port, static: true }],
    ),
  );
}

function portalForwarding(config: PortalConfig, decisions: SendingDecisions): PortalForwarding {
  return {
    style: config.protocol === "drcp" ? "gateway" : "active-active",
    carryNetwork: decisions.carryNetwork ?? config["carry-network"],
    syncVlan: config["sync-vlan"] ?? null,
    ...(decisions.udpRoom !== undefined && { udpRoom: decisions.udpRoom }),
    peers: decisions.peers,
  };
}

export class Ports {
  state: ForwardingState;
  /** Set while other systems have LAGs that this one has no room for. */
  warning: string | null = null;
  private singles = new Map<string, SinglePort>();
  private hosts: HostPort[] = [];
  private foreign = new Map<number, { remotes: readonly RemoteLag[]; port: LagPort }>();
  /** Each port with its guard, so that the two together keep their identity. */
  private readonly guarded = new WeakMap<SinglePort | LagPort, SinglePort | LagPort>();

  constructor(
    system: Mac,
    private readonly links: Links,
  ) {
    this.state = { system, ports: [], portal: null };
  }

  configure(config: Config): void {
    const peerLinks = (config.portal?.["peer-links"] ?? []).filter(
      (name) => !Object.hasOwn(config.lags, name) && !Object.hasOwn(config.ports, name),
    );
    const singles = [
      ...Object.entries(config.ports).map(([name, port]) => ({ name, vlans: vlansOf(config, name, port) })),
      ...peerLinks.map((name) => ({ name, vlans: "peer-link" as const })),
    ];
    this.singles = new Map(
      singles.map(({ name, vlans }) => [
        name,
        keep(this.singles.get(name), { kind: "single", name, open: this.isUp(name), vlans }),
      ]),
    );
    this.hosts = Object.entries(config["host-interfaces"]).map(
      ([name, { vlan }]) =>
        this.hosts.find((old) => old.name === name && old.vlan === vlan) ?? {
          kind: "host",
          name,
          vlan,
          carrier: false,
        },
    );
  }

  readLink(name: string): void {
    const port = this.singles.get(name);
    if (port !== undefined && port.open !== this.isUp(name))
      this.singles.set(name, { ...port, open: !port.open });
  }

  derive(
    system: Mac,
    config: Config,
    lags: readonly LagPort[],
    decisions: SendingDecisions,
    guarding = UNGUARDED,
  ): void {
    const old = this.state;
    const portal = config.portal ? keep(old.portal, portalForwarding(config.portal, decisions)) : null;
    const own = [...this.singles.values(), ...lags].map((port) =>
      this.withGuard(port, guarding.ports.get(port.name)),
    );
    const switched = [...own, ...this.foreignLags(system, lags.length, decisions)];
    const viaPeers = portal !== null && portal.carryNetwork && portal.peers.length > 0;
    this.hosts = this.hosts.map((host) => {
      const carrier =
        viaPeers ||
        switched.some(
          (port) =>
            (port.kind === "lag" ? port.links.choices.length > 0 : port.open) &&
            hasVlan(carriedVlans(port), host.vlan),
        );
      return carrier === host.carrier ? host : { ...host, carrier };
    });
    const ports = keepList(old.ports, [...switched, ...this.hosts]);
    const { loopProtection } = guarding;
    const { tag } = config.system;
    const sameSettings =
      portal === old.portal &&
      system === old.system &&
      tag === old.tag &&
      loopProtection === old.loopProtection;
    if (ports !== old.ports || !sameSettings) this.state = { system, tag, ports, portal, loopProtection };
  }

  private withGuard(port: SinglePort | LagPort, guard: PortGuard | undefined): SinglePort | LagPort {
    if (guard === undefined) return port;
    const old = this.guarded.get(port);
    const guarded = old?.guard === guard ? old : { ...port, guard };
    this.guarded.set(port, guarded);
    return guarded;
  }

  private isUp(name: string): boolean {
    return this.links.get(name)?.up ?? false;
  }

  private foreignLags(
    system: Mac,
    ownLags: number,
    { foreignLags, foreignGateways }: PortalDecisions,
  ): LagPort[] {
    const fitting = [...foreignLags].sort(([a], [b]) => a - b);
    const [beyond] = fitting.splice(Math.max(0, LIMITS.lags - ownLags));
    this.warning =
      beyond === undefined
        ? null
        : `other systems' LAGs from id ${beyond[0]} up are beyond this system's limit of ${LIMITS.lags} LAGs`;
    this.foreign = new Map(
      fitting.map(([id, remotes]) => {
        const old = this.foreign.get(id);
        const gateway = foreignGateways?.get(id) ?? null;
        if (old?.remotes === remotes && old.port.gateway === gateway) return [id, old];
        return [id, { remotes, port: keep(old?.port, foreignLagPort(id, remotes, gateway, system)) }];
      }),
    );
    return [...this.foreign.values()].map(({ port }) => port);
  }
}

/**
 * Whether stations have moved without a frame to show it. Where DRCP's systems are separate bridges, those behind a
 * LAG are on the LAG at its gateway, and on a network port everywhere else.
 */
export function gatewaysMoved(before: ForwardingState, after: ForwardingState): boolean {
  if (after.portal?.style !== "gateway" || after.portal.carryNetwork || before.ports === after.ports)
    return false;
  const gateways = new Map(
    before.ports.flatMap((port) => (port.kind === "lag" ? [[port.name, port.gateway]] : [])),
  );
  return after.ports.some(
    (port) => port.kind === "lag" && gateways.has(port.name) && !same(gateways.get(port.name), port.gateway),
  );
}
