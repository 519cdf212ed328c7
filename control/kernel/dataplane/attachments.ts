/** Keeps the set of attached interfaces equal to the configured ones that exist. */
import { ETHERNET_HEADER, VLAN_TAG } from "../../base/wire/ethernet.js";
import { peerLinkInterfaces, switchedInterfaces } from "../../config/interfaces.js";
import type { Config, HostInterfaceConfig } from "../../config/schema.js";
import { messageOf, unless } from "../linux/errors.js";
import { deleteLink, type Link, listLinks, setLink } from "../linux/links.js";
import { Change } from "./changes.js";
import { egressPath } from "./egress-path.js";
import { Hooks, type Ingress } from "./hooks.js";
import { ensureHostPair, hostConflict, innerName } from "./host-interfaces.js";
import type { InterfaceEntry, InterfaceTable } from "./interface-table.js";
import type { PortSlots } from "./port-slots.js";
import type { Programs } from "./programs.js";
import type { InterfacePath } from "./types.js";

const ROLES = Change.peerLink | Change.tcOnly | Change.hostInner | Change.hostOuter;
const HOST_PATH: InterfacePath = {
  ingress: "tc",
  egress: "tc",
  reason: "host traffic keeps its offloads in tc",
};

const longestFrame = (link: Link): number => link.mtu + ETHERNET_HEADER + VLAN_TAG;
const linksByName = (): Map<string, Link> => new Map(listLinks().map((link) => [link.name, link]));

/**
 * The role of each entry that the table should have. A host interface's own name stands for its hidden end,
 * which is the switch's port. The visible end, by which a route is recognised, goes under the other name.
 */
function wantedRoles(config: Config): Map<string, number> {
  const peerLinks = peerLinkInterfaces(config);
  const roles = new Map<string, number>();
  for (const name of switchedInterfaces(config)) {
    const tcOnly = config.interfaces[name]?.path === "tc";
    roles.set(name, (peerLinks.includes(name) ? Change.peerLink : 0) | (tcOnly ? Change.tcOnly : 0));
  }
  for (const name of Object.keys(config["host-interfaces"])) {
    roles.set(name, Change.hostInner).set(innerName(name), Change.hostOuter);
  }
  return roles;
}

export class Attachments {
  readonly paths = new Map<string, InterfacePath>();
  private readonly hooks: Hooks;
  private readonly attached = new Map<string, { link: Link; ingress: Ingress; forced: boolean }>();
  private readonly carriers = new Map<string, boolean>();
  /** Rises when an interface takes or leaves a slot. */
  generation = 0;

  constructor(
    private readonly programs: Programs,
    private readonly table: InterfaceTable,
    private readonly slots: PortSlots,
    private readonly onPath: (name: string, path: InterfacePath) => void,
  ) {
    this.hooks = new Hooks(programs);
  }

  check(config: Config): void {
    const links = linksByName();
    const existing = switchedInterfaces(config).flatMap((name) => links.get(name) ?? []);
    const conflicts = [
      ...existing.map((link) => this.hooks.conflict(link)),
      ...Object.keys(config["host-interfaces"]).map((name) => hostConflict(name, links)),
    ].filter((conflict) => conflict !== null);
    if (conflicts.length > 0) throw new Error(conflicts.join("\n"));
  }

  sync(config: Config): Map<string, string> {
    const roles = wantedRoles(config);
    const links = this.releaseUnwanted(roles);
    const unusable = new Map<string, string>();
    const attempt = (name: string, conflict: string | null, attach: () => void): void => {
      try {
        if (conflict === null) attach();
        else unusable.set(name, conflict);
      } catch (error) {
        unusable.set(name, `cannot attach to ${name}: ${messageOf(error)}`);
      }
    };
    for (const name of switchedInterfaces(config)) {
      const link = links.get(name);
      const forced = config.interfaces[name]?.path === "xdp";
      if (link !== undefined)
        attempt(name, this.hooks.conflict(link), () => this.attach(link, roles.get(name) ?? 0, forced));
    }
    for (const [name, host] of Object.entries(config["host-interfaces"])) {
      attempt(name, hostConflict(name, links), () => this.attachHost(name, host, links));
    }
    if (unusable.size > 0) this.releaseUnwanted(new Map([...roles].filter(([name]) => !unusable.has(name))));
    return unusable;
  }

  releaseAll(): void {
    this.releaseUnwanted(new Map());
  }

  /** For when a driver, or the far end of a veth, changes what it can do. */
  refreshEgress(ifindexes: number[] | "any"): void {
    for (const [name, { link }] of this.attached) {
      if (ifindexes === "any" || ifindexes.includes(link.ifindex)) this.describe(name);
    }
  }

  /** The visible end has carrier while the hidden end is up. */
  setHostCarrier(name: string, carrier: boolean): void {
    const entry = this.table.get(name);
    if (entry === undefined || this.carriers.get(name) !== !carrier) return;
    unless(["ENODEV"], () => setLink(entry.ifindex, { up: carrier }));
    this.carriers.set(name, carrier);
  }

  /** Returns the interfaces as they are afterwards. */
  private releaseUnwanted(roles: ReadonlyMap<string, number>): Map<string, Link> {
    const links = linksByName();
    const byIndex = new Map([...links.values()].map((link) => [link.ifindex, link]));
    const unwanted = this.table.entries().filter(({ name, ifindex, changes }) => {
      if (roles.get(name) !== (changes & ROLES) || !byIndex.has(ifindex)) return true;
      if (changes & Change.hostOuter) return innerName(byIndex.get(ifindex)?.name ?? "") !== name;
      return !(changes & Change.hostInner) && byIndex.get(ifindex)?.name !== name;
    });
    for (const entry of unwanted) this.release(entry, byIndex.get(entry.ifindex));
    return unwanted.length > 0 ? linksByName() : links;
  }

  private release(entry: InterfaceEntry, link: Link | undefined): void {
    this.table.assign(entry.name, 0, false);
    if (entry.changes & Change.hostInner) this.describeHost(entry.name, 0);
    if (link !== undefined && entry.changes & (Change.hostInner | Change.hostOuter)) deleteLink(link.ifindex);
    else if (link !== undefined) unless(["ENODEV"], () => this.hooks.release(link, entry.changes));
    this.table.remove(entry);
    for (const records of [this.attached, this.paths, this.carriers]) records.delete(entry.name);
    this.generation++;
  }

  private entryFor(name: string, ifindex: number, role: number): InterfaceEntry {
    const existing = this.table.get(name);
    if (existing?.ifindex === ifindex) return existing;
    if (existing !== undefined) this.release(existing, undefined);
    const entry = this.table.add(name, ifindex);
    this.table.record(entry, role);
    this.generation++;
    return entry;
  }

  private attach(link: Link, role: number, forced: boolean): void {
    const entry = this.entryFor(link.name, link.ifindex, role);
    const record = (change: number): void => this.table.record(entry, entry.changes | change);
    const peerLink = (role & Change.peerLink) !== 0;
    const known = this.attached.get(link.name);
    // An interface can be made anew under its old name and index, or be changed by somebody else.
    if (known === undefined || !link.promiscuous) this.hooks.prepare(link, peerLink, record);
    this.hooks.attachTc(link.ifindex, record);

    const settled = known?.link.mtu === link.mtu && (known.ingress.mode === "tc") === (link.xdp === null);
    const ingress = settled ? known.ingress : this.hooks.attachXdp(link, (role & Change.tcOnly) !== 0);
    this.attached.set(link.name, { link, ingress, forced });
    this.describe(link.name);
  }

  private describe(name: string): void {
    const entry = this.table.get(name);
    const attached = this.attached.get(name);
    if (entry === undefined || attached === undefined) return;
    const { link, ingress, forced } = attached;
    const egress = egressPath(link, ingress, forced);
    this.table.setAbilities(entry, {
      xdpEgress: egress.xdp,
      veth: link.kind === "veth",
      longestFrame: longestFrame(link),
      longestXdpFrame: egress.xdp ? Math.min(longestFrame(link), egress.longestFrame) : 0,
    });
    const reason = egress.xdp ? null : egress.reason;
    const path: InterfacePath = { ingress: ingress.mode, egress: egress.xdp ? "xdp" : "tc", reason };
    if (reason !== (this.paths.get(name)?.reason ?? null)) this.onPath(name, path);
    this.paths.set(name, path);
  }

  private attachHost(name: string, config: HostInterfaceConfig, links: ReadonlyMap<string, Link>): void {
    const { outer, inner } = ensureHostPair(name, config, links);
    const entry = this.entryFor(name, inner.ifindex, Change.hostInner);
    const visible = this.entryFor(innerName(name), outer.ifindex, Change.hostOuter);
    this.hooks.attachTc(inner.ifindex, () => undefined);
    this.table.setAbilities(entry, {
      xdpEgress: false,
      veth: true,
      longestFrame: longestFrame(outer),
      longestXdpFrame: 0,
    });
    this.describeHost(name, outer.ifindex, outer.mac, config["anycast-mac"]);
    this.table.pointAt(visible, this.slots.slotOf(name));
    this.carriers.set(name, inner.up);
    this.paths.set(name, HOST_PATH);
  }

  private describeHost(name: string, ifindex: number, mac?: string, anycastMac?: string): void {
    const port = this.programs.state.field("ports").at(this.slots.slotOf(name));
    port.setMac("mac", mac);
    port.setMac("anycast_mac", anycastMac);
    port.set({ host_ifindex: ifindex });
  }
}
