/**
 * Keeps the set of attached interfaces equal to the configured ones that exist. A forwarding state may be applied
 * between any two slow calls, so interfaces take and leave their slots in batches, with no call in between.
 */
import type { Notice } from "../../base/model/events.js";
import { ETHERNET_HEADER, VLAN_TAG } from "../../base/wire/ethernet.js";
import { peerLinkInterfaces, switchedInterfaces } from "../../config/interfaces.js";
import type { InterfaceOptions } from "../../config/interface-options.js";
import type { Config, HostInterfaceConfig } from "../../config/schema.js";
import { messageOf } from "../linux/errors.js";
import { call, Chore, type Job, Jobs, together, tolerating } from "../linux/jobs.js";
import type { Link } from "../linux/links.js";
import { Advisor } from "../nics/advisor.js";
import { DetourWatch } from "../nics/detour-watch.js";
import { type Attached, isSettled, pathOf } from "./attached.js";
import { Change } from "./changes.js";
import { readDetours } from "./counters.js";
import { egressPath } from "./egress-path.js";
import { Hooks } from "./hooks.js";
import { ensureHostPair, hostConflict, type HostPair, innerName } from "./host-interfaces.js";
import type { InterfaceEntry, InterfaceTable } from "./interface-table.js";
import { LinkSettings, mtuConflict } from "./link-settings.js";
import type { PortSlots } from "./port-slots.js";
import type { Programs } from "./programs.js";
import { review } from "./review.js";
import type { InterfacePath } from "./types.js";

const ROLES = Change.peerLink | Change.tcOnly | Change.hostInner | Change.hostOuter;
const HOST_PATH: InterfacePath = {
  ingress: "tc",
  egress: "tc",
  reason: "host traffic keeps its offloads in tc",
};

const longestFrame = (link: Link): number => link.mtu + ETHERNET_HEADER + VLAN_TAG;

function* linksByName(): Job<Map<string, Link>> {
  return new Map((yield* call("listLinks")).map((link) => [link.name, link]));
}

function crash(error: unknown): never {
  throw error;
}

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
  readonly advisor: Advisor;
  private readonly settings = new LinkSettings();
  private readonly hooks: Hooks;
  private readonly attached = new Map<string, Attached>();
  /** Of host interfaces: as it is, and as it should be. */
  private readonly carriers = new Map<string, boolean>();
  private readonly wantedCarriers = new Map<string, boolean>();
  private readonly doubtfulEgress = new Set<string>();
  private readonly jobs = new Jobs();
  private readonly settingCarriers = new Chore(this.jobs, () => this.setCarriers(), crash);
  private readonly describing = new Chore(this.jobs, () => this.describeDoubtful(), crash);
  private readonly detours = new DetourWatch(() => this.refreshEgress("any"));
  private slotsChanged = false;

  /** `onSlots` is called when interfaces have taken or left slots. */
  constructor(
    private readonly programs: Programs,
    private readonly table: InterfaceTable,
    private readonly slots: PortSlots,
    private readonly onSlots: () => void,
    private readonly onPath: (name: string, path: InterfacePath) => void,
    private readonly notify: (notice: Notice) => void,
  ) {
    this.advisor = new Advisor(notify);
    this.hooks = new Hooks(programs);
  }

  *check(config: Config): Job {
    const links = yield* linksByName();
    const conflicts = [...(yield* this.conflicts(config, links)).values()];
    for (const link of Object.keys(config.interfaces).flatMap((name) => links.get(name) ?? [])) {
      const conflict = mtuConflict(link, config.interfaces[link.name]);
      if (conflict !== null) conflicts.push(conflict);
    }
    if (conflicts.length > 0) throw new Error(conflicts.join("\n"));
  }

  /** Only one may run at a time. */
  *sync(config: Config): Job<Map<string, string>> {
    const roles = wantedRoles(config);
    const links = yield* this.releaseUnwanted(roles);
    const unusable = yield* this.conflicts(config, links);
    function* attempt<T>(name: string, job: Job<T>): Job<T | undefined> {
      try {
        if (!unusable.has(name)) return yield* job;
      } catch (error) {
        unusable.set(name, `cannot attach to ${name}: ${messageOf(error)}`);
      }
    }

    this.settings.keepOnly(config.interfaces);
    const jobs: Job[] = [];
    for (const [name, host] of Object.entries(config["host-interfaces"])) {
      const pair = yield* attempt(name, ensureHostPair(name, host, links));
      if (pair !== undefined) jobs.push(attempt(name, this.attachHost(name, host, pair)));
    }
    for (const link of switchedInterfaces(config).flatMap((name) => links.get(name) ?? [])) {
      const options = config.interfaces[link.name];
      jobs.push(attempt(link.name, this.attach(link, roles.get(link.name) ?? 0, options)));
    }
    // Each job takes its slot before its first call.
    yield* together(jobs, () => this.announceSlots());
    if (unusable.size > 0)
      yield* this.releaseUnwanted(new Map([...roles].filter(([name]) => !unusable.has(name))));
    this.advisor.update(yield* review(config, this.attached, unusable, this.settings));
    return unusable;
  }

  *releaseAll(): Job {
    yield* this.releaseUnwanted(new Map());
  }

  /** For when a driver, or the far end of a veth, changes what it can do. */
  refreshEgress(ifindexes: number[] | "any"): void {
    for (const [name, { link }] of this.attached)
      if (ifindexes === "any" || ifindexes.includes(link.ifindex)) this.doubtfulEgress.add(name);
    void this.describing.request();
  }

  /** The visible end has carrier while the hidden end is up. It is done in the background. */
  setHostCarrier(name: string, carrier: boolean): void {
    this.wantedCarriers.set(name, carrier);
    if (this.carriers.get(name) === !carrier) void this.settingCarriers.request();
  }

  close(): void {
    this.jobs.close();
    this.detours.close();
  }

  /** The configured interfaces that xlag may not take, each with the reason. */
  private *conflicts(config: Config, links: ReadonlyMap<string, Link>): Job<Map<string, string>> {
    const { hooks } = this;
    const found = new Map<string, string>();
    const note = (name: string, conflict: string | null): unknown =>
      conflict !== null && found.set(name, conflict);
    function* ask(link: Link): Job {
      note(link.name, yield* hooks.conflict(link));
    }
    yield* together(
      switchedInterfaces(config)
        .flatMap((name) => links.get(name) ?? [])
        .map(ask),
    );
    for (const name of Object.keys(config["host-interfaces"])) note(name, hostConflict(name, links));
    return found;
  }

  private *setCarriers(): Job {
    for (const [name, up] of this.wantedCarriers) {
      const entry = this.table.get(name);
      if (entry === undefined || this.carriers.get(name) !== !up) continue;
      this.carriers.set(name, up);
      yield* tolerating(["ENODEV"], call("setLink", entry.ifindex, { up }));
    }
  }

  private *describeDoubtful(): Job {
    for (const name of this.doubtfulEgress) {
      this.doubtfulEgress.delete(name);
      yield* this.describe(name);
    }
  }

  private announceSlots(): void {
    if (this.slotsChanged) this.onSlots();
    this.slotsChanged = false;
  }

  /** Returns the interfaces as they are afterwards. */
  private *releaseUnwanted(roles: ReadonlyMap<string, number>): Job<Map<string, Link>> {
    const links = yield* linksByName();
    const byIndex = new Map([...links.values()].map((link) => [link.ifindex, link]));
    const unwanted = this.table.entries().filter(({ name, ifindex, changes }) => {
      if (roles.get(name) !== (changes & ROLES) || !byIndex.has(ifindex)) return true;
      if (changes & Change.hostOuter) return innerName(byIndex.get(ifindex)?.name ?? "") !== name;
      return !(changes & Change.hostInner) && byIndex.get(ifindex)?.name !== name;
    });
    for (const entry of unwanted) this.shut(entry);
    for (const { ifindex, changes } of unwanted) {
      const link = byIndex.get(ifindex);
      if (link === undefined) continue;
      if (changes & (Change.hostInner | Change.hostOuter)) yield* call("deleteLink", ifindex);
      else yield* tolerating(["ENODEV"], this.hooks.release(link, changes));
    }
    for (const entry of unwanted) this.remove(entry);
    this.announceSlots();
    return unwanted.length > 0 ? yield* linksByName() : links;
  }

  private shut({ name, changes }: InterfaceEntry): void {
    this.table.assign(name, 0, false);
    this.detours.forget(name);
    if (changes & Change.hostInner) this.describeHost(name, 0);
    for (const records of [this.attached, this.paths, this.carriers, this.wantedCarriers])
      records.delete(name);
  }

  private remove(entry: InterfaceEntry): void {
    this.shut(entry);
    this.table.remove(entry);
    this.slotsChanged = true;
  }

  private entryFor(name: string, ifindex: number, role: number): InterfaceEntry {
    const existing = this.table.get(name);
    if (existing?.ifindex === ifindex) return existing;
    if (existing !== undefined) this.remove(existing);
    const entry = this.table.add(name, ifindex);
    this.table.record(entry, role);
    this.slotsChanged = true;
    return entry;
  }

  private *attach(found: Link, role: number, options: InterfaceOptions | undefined): Job {
    const { name, ifindex } = found;
    const entry = this.entryFor(name, ifindex, role);
    const record = (change: number): void => this.table.record(entry, entry.changes | change);
    const link = yield* this.settings.apply(found, options, () => this.leaveXdp(entry, found));
    const nic = yield* call("readNic", name);
    const known = this.attached.get(name);
    const hardware = link.kind === null;
    // An interface can be made anew under its old name and index, or be changed by somebody else.
    if (known === undefined || !link.promiscuous || hardware)
      yield* this.hooks.prepare(link, (role & Change.peerLink) !== 0, record);
    yield* this.hooks.attachTc(ifindex, record);

    const settled = known !== undefined && isSettled(known, link, nic);
    const ingress = settled
      ? known.ingress
      : yield* this.hooks.attachXdp(link, nic, (role & Change.tcOnly) !== 0);
    this.attached.set(name, { link, nic, ingress, forced: options?.path === "xdp" });
    if (hardware && ingress.mode === "xdp") {
      const setup = JSON.stringify([ifindex, link.mtu, nic.flags]);
      this.detours.watch(name, setup, () => readDetours(this.programs, entry.slot));
    } else {
      this.detours.forget(name);
    }
    yield* this.describe(name);
    if (!settled && hardware && found.carrier) yield* this.reportReset(found);
  }

  private *reportReset({ name, ifindex, carrierLosses }: Link): Job {
    if (((yield* call("getLink", ifindex))?.carrierLosses ?? 0) <= carrierLosses) return;
    const message = "its driver reset the link to attach XDP or to change the MTU";
    this.notify({ level: "info", subject: name, message });
  }

  /** Returns whether it ran XDP. Other interfaces first stop sending to it from XDP, for which it will have no queues. */
  private *leaveXdp(entry: InterfaceEntry, link: Link): Job<boolean> {
    if (link.xdp === null) return false;
    this.attached.delete(link.name);
    this.setAbilities(entry, link, 0);
    const reason = this.paths.get(link.name)?.reason ?? null;
    this.paths.set(link.name, { ingress: "tc", egress: "tc", reason });
    yield* call("detachXdp", link.ifindex, "native");
    return true;
  }

  private setAbilities(entry: InterfaceEntry, link: Link, longestXdpFrame: number): void {
    this.table.setAbilities(entry, {
      xdpEgress: longestXdpFrame > 0,
      veth: link.kind === "veth",
      longestFrame: longestFrame(link),
      longestXdpFrame: Math.min(longestFrame(link), longestXdpFrame),
    });
  }

  private *describe(name: string): Job {
    const entry = this.table.get(name);
    const attached = this.attached.get(name);
    if (entry === undefined || attached === undefined) return;
    const { link, nic, ingress, forced } = attached;
    const egress = yield* egressPath(link, nic, ingress, forced);
    // It was released meanwhile, or is being described anew.
    if (this.attached.get(name) !== attached) return;
    this.setAbilities(entry, link, egress.xdp ? egress.longestFrame : 0);
    attached.xdpLimit =
      egress.xdp && egress.longestFrame < longestFrame(link) ? egress.longestFrame : undefined;
    const path = pathOf(attached, egress, this.detours.found(name));
    if (path.reason !== (this.paths.get(name)?.reason ?? null)) this.onPath(name, path);
    this.paths.set(name, path);
  }

  private *attachHost(name: string, config: HostInterfaceConfig, { outer, inner }: HostPair): Job {
    const entry = this.entryFor(name, inner.ifindex, Change.hostInner);
    const visible = this.entryFor(innerName(name), outer.ifindex, Change.hostOuter);
    this.setAbilities(entry, outer, 0);
    this.describeHost(name, outer.ifindex, outer.mac, config["anycast-mac"]);
    this.table.pointAt(visible, this.slots.slotOf(name));
    yield* this.hooks.attachTc(inner.ifindex, () => undefined);
    // Read anew, because its carrier may have been set meanwhile.
    this.carriers.set(name, (yield* call("getLink", inner.ifindex))?.up ?? false);
    this.paths.set(name, HOST_PATH);
  }

  private describeHost(name: string, ifindex: number, mac?: string, anycastMac?: string): void {
    const port = this.programs.state.field("ports").at(this.slots.slotOf(name));
    port.setMac("mac", mac);
    port.setMac("anycast_mac", anycastMac);
    port.set({ host_ifindex: ifindex });
  }
}
