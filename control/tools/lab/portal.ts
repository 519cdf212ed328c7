import { PEER_LINK_OVERHEAD } from "../../base/wire/peer-link.js";
import { Cable, type CableOptions } from "./cable.js";
import { attachHost, type CabledHost } from "./host.js";
import type { Lab } from "./lab.js";
import { attachPartner, type PartnerKind, waitForAggregation } from "./partners/attach.js";
import type { Partner, PartnerOptions } from "./partners/partner.js";
import { Segment } from "./segment.js";
import { eventually } from "./wait.js";
import { PATIENT, type Settings, Xlag } from "./xlag.js";

export const PORTAL_MAC = "02:00:00:00:00:aa";

/** Which systems the peer links of each DRCP topology join. */
const PEER_LINKS = {
  pair: [[1, 2]],
  chain: [
    [1, 2],
    [2, 3],
  ],
  ring: [
    [1, 2],
    [2, 3],
    [3, 1],
  ],
} as const;

export type PortalShape =
  | { protocol: "drcp"; topology: keyof typeof PEER_LINKS }
  /** Joined by a bridge, or if `direct`, two systems joined by a cable. */
  | { protocol: "mslacp"; systems: number; direct?: boolean };

export type PortalOptions = PortalShape & {
  /** For every cable. The peer links' MTU is larger by their overhead. */
  cable?: CableOptions;
  /** Whether there is a keepalive network. By default there is. */
  keepalive?: boolean;
  /** The product's own timers, in place of patient ones. */
  defaultTimers?: boolean;
  /** Merged into every system's configuration. */
  config?: Settings;
};

export interface LagOptions extends PartnerOptions {
  /** The system at the near end of each link. By default there is one link to each. */
  on?: readonly Xlag[];
  /** Merged into the LAG's configuration on each of those systems. */
  lag?: Settings;
}

/**
 * Systems s1, s2 and so on, cabled and configured as one portal. Their interfaces are peer0 and peer1,
 * alive0, and ethN in the order that partners and hosts are added. With MSLACP, s1 has the highest priority.
 */
export class Portal {
  readonly systems: Xlag[];
  /** DRCP: s1-s2, s2-s3, s3-s1. MSLACP: each system's cable to `sync`. */
  readonly peerLinks: Cable[];
  readonly sync: Segment | undefined;
  readonly keepalive: Segment | undefined;
  readonly partners: Partner[] = [];

  constructor(
    readonly lab: Lab,
    private readonly options: PortalOptions,
    prefix = "s",
  ) {
    const count = options.protocol === "mslacp" ? options.systems : options.topology === "pair" ? 2 : 3;
    this.systems = Array.from({ length: count }, (_, index) => new Xlag(lab, `${prefix}${index + 1}`));
    if (options.keepalive ?? true) this.keepalive = new Segment(lab, `${prefix}-keepalive`);
    if (options.protocol === "mslacp" && !options.direct) this.sync = new Segment(lab, `${prefix}-sync`);
    this.systems.forEach((system, index) => this.joinKeepalive(system, index));
    this.peerLinks = this.cablePeerLinks();
    this.systems.forEach((system, index) => this.configure(system, index));
  }

  /** Counted from 1. */
  system(number: number): Xlag {
    const system = this.systems[number - 1];
    if (system === undefined) throw new Error(`the portal has no system ${number}`);
    return system;
  }

  /** Adds a multi-chassis LAG called `label`, with the next id, and its partner. */
  addPartner(kind: PartnerKind, label: string, options: LagOptions = {}): Partner {
    const { on = this.systems, vlans, lag = {} } = options;
    const cable = { ...this.options.cable, ...options.cable };
    const partner = attachPartner(this.lab, kind, label, on, { ...options, cable });
    const id = this.partners.push(partner);
    for (const system of new Set(on)) {
      const members = partner.links
        .filter(({ near }) => near.namespace === system)
        .map(({ near }) => near.name);
      system.configure({ lags: { [label]: { id, members, vlans } } }).configure({ lags: { [label]: lag } });
    }
    return partner;
  }

  /** Adds a single-attached host. `port` is its port's configuration. */
  addHost(label: string, system: Xlag, port: Settings = {}): CabledHost {
    const host = attachHost(label, system, this.options.cable);
    system.configure({ ports: { [host.cable.near.name]: port } });
    return host;
  }

  /** Starts every daemon and partner, and waits until all is settled. */
  async start(): Promise<void> {
    await Promise.all([...this.systems, ...this.partners].map((machine) => machine.start()));
    await this.settled(60);
  }

  /** Waits until the whole portal is formed and both ends use every link. */
  async settled(seconds?: number): Promise<void> {
    await eventually("the portal to form", () => this.assertFormed(), seconds);
    for (const system of this.systems) await system.waitForMembers(undefined, seconds);
    for (const partner of this.partners) await waitForAggregation(partner, partner.links, seconds);
  }

  peerLinksOf(system: Xlag): Cable[] {
    return this.peerLinks.filter(({ near, far }) => near.namespace === system || far.namespace === system);
  }

  private async assertFormed(): Promise<void> {
    const { options } = this;
    const views = await Promise.all(this.systems.map((system) => system.show("portal")));
    const holders = (role: string): number => views.filter((view) => view.role === role).length;
    const complete =
      options.protocol === "drcp"
        ? views.every((view) => view.topology === options.topology)
        : this.partners.length === 0 || (holders("master") >= 1 && holders("backup") >= 1);
    if (complete && views.every((view) => view.state === "formed")) return;
    throw new Error(
      views.map(({ state, topology, role, error }) => [state, topology ?? role, error].join(" ")).join("; "),
    );
  }

  private joinKeepalive(system: Xlag, index: number): void {
    if (this.keepalive === undefined) return;
    this.keepalive.connect([system, "alive0"], { plain: true });
    system.ip(`address add ${keepaliveAddress(index)}/24 dev alive0`);
    const peers = this.systems.flatMap((other, at) => (other === system ? [] : [keepaliveAddress(at)]));
    const timeout = this.options.defaultTimers ? undefined : PATIENT.keepaliveTimeout;
    system.configure({ portal: { keepalive: { address: keepaliveAddress(index), peers, timeout } } });
  }

  private cablePeerLinks(): Cable[] {
    const { options, sync } = this;
    const cable = { ...options.cable, mtu: (options.cable?.mtu ?? 1500) + PEER_LINK_OVERHEAD };
    const socket = (system: Xlag): [Xlag, string] => [system, system.freeName("peer")];
    if (sync) return this.systems.map((system) => sync.connect(socket(system), cable));
    return PEER_LINKS[options.protocol === "drcp" ? options.topology : "pair"].map(
      ([near, far]) => new Cable(socket(this.system(near)), socket(this.system(far)), cable),
    );
  }

  private configure(system: Xlag, index: number): void {
    const { protocol, defaultTimers, config = {} } = this.options;
    const own = protocol === "drcp" ? { number: index + 1 } : { priority: 200 - index, key: "lab-only-key" };
    system.configure({
      system: { mac: `02:00:00:00:${hex(this.lab.nextNumber())}:${hex(index + 1)}` },
      portal: {
        protocol,
        mac: PORTAL_MAC,
        "peer-links": system.cabled().filter((name) => name.startsWith("peer")),
        ...own,
      },
    });
    if (!defaultTimers)
      system.configure({ system: { grace: PATIENT.grace }, portal: { probe: PATIENT.probe } });
    system.configure(config);
  }
}

function keepaliveAddress(index: number): string {
  return `198.51.100.${index + 1}`;
}

function hex(number: number): string {
  return (number & 0xff).toString(16).padStart(2, "0");
}
