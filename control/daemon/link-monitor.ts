/**
 * Follows the interfaces that the configuration names. Bad news is passed on at once, without a system call
 * that could wait for the kernel's network lock. Good news waits until the link has been read afresh and the
 * data plane has attached to it.
 */
import { isDeepStrictEqual } from "node:util";
import type { LinkStatus } from "../base/model/events.js";
import { watchCarrier } from "../kernel/linux/carrier.js";
import { messageOf } from "../kernel/linux/errors.js";
import { linkSpeed } from "../kernel/linux/ethtool.js";
import { getLink, type Link, type LinkChange, watchLinks } from "../kernel/linux/links.js";
import type { Closable } from "../kernel/linux/native.js";
import { monotonicNow } from "./clock.js";
import type { Journal } from "./journal.js";
import type { LinkRecord } from "./restart/state-file.js";

/** Milliseconds until links are read. A failover and its keepalive go first; a burst is read as one. */
const Delay = { afterLoss: 100, afterChange: 10, afterError: 1000 } as const;

export interface LinkHooks {
  /** Makes the data plane follow the interfaces. Returns those that it cannot use, each with the reason. */
  attach(): Map<string, string>;
  /** Called with the usable interfaces, before any of them is reported. */
  onUsable(links: ReadonlyMap<string, Link>): void;
  onStatus(name: string, status: LinkStatus | null): void;
}

/** All that the data plane cares about. */
function setupOf(link: Link | undefined): unknown {
  return link && [link.ifindex, link.mac, link.mtu, link.master, link.xdp];
}

function setupsDiffer(a: Link | undefined, b: Link | undefined): boolean {
  return !isDeepStrictEqual(setupOf(a), setupOf(b));
}

export class LinkMonitor {
  /** Rises when `records` may have changed. */
  revision = 0;
  problems: ReadonlyMap<string, string> = new Map();
  private names = new Set<string>();
  private readonly links = new Map<string, Link>();
  private readonly statuses = new Map<string, LinkStatus | null>();
  private readonly working: Map<string, LinkRecord>;
  private readonly stale = new Set<string>();
  private mustAttach = false;
  private due: { at: number; timer: NodeJS.Timeout } | null = null;
  private carrier: Closable | null = null;
  private readonly events: Closable;

  /** `restored` lists the links that were up before a restart. */
  constructor(
    private readonly hooks: LinkHooks,
    private readonly journal: Journal,
    restored: readonly LinkRecord[] = [],
  ) {
    this.working = new Map(restored.map((record) => [record.name, record]));
    this.events = watchLinks(
      (changes) => changes.forEach((change) => this.onChange(change)),
      () => this.onOverrun(),
    );
  }

  /** Follow it with a refresh. Carrier is polled on the `urgent` interfaces. */
  watch(names: readonly string[], urgent: readonly string[]): void {
    this.names = new Set(names);
    for (const table of [this.links, this.statuses, this.working, this.stale])
      for (const name of table.keys()) if (!this.names.has(name)) table.delete(name);
    this.carrier?.close();
    this.carrier = urgent.length === 0 ? null : watchCarrier(urgent, (name, up) => this.onCarrier(name, up));
    this.mustAttach = true;
  }

  status(name: string): LinkStatus | null {
    return this.statuses.get(name) ?? null;
  }

  records(): LinkRecord[] {
    return [...this.working.values()];
  }

  close(): void {
    clearTimeout(this.due?.timer);
    this.carrier?.close();
    this.events.close();
  }

  private onCarrier(name: string, up: boolean): void {
    if (up === this.status(name)?.up) return;
    if (!up) this.reportDown(name);
    this.refreshSoon(name, up);
  }

  private onChange({ link, removed }: LinkChange): void {
    const { carrier } = link;
    for (const [name, known] of this.links) {
      if (known.ifindex !== link.ifindex) continue;
      // An event from before the last reading must not take down a link that has recovered since.
      const lost = !carrier && link.carrierLosses > known.carrierLosses;
      if (removed || lost) this.reportDown(name);
      // The data plane may have seen a change that is undone by the next reading.
      if (setupsDiffer(link, known)) this.mustAttach = true;
      this.refreshSoon(name, carrier);
    }
    if (this.names.has(link.name)) this.refreshSoon(link.name, carrier);
  }

  private onOverrun(): void {
    this.journal.counters["netlink-overruns"]++;
    this.journal.warn("daemon", "link events were lost; reading all interfaces again");
    for (const name of this.names) this.refreshSoon(name, true);
  }

  private refreshSoon(name: string, carrier: boolean): void {
    this.stale.add(name);
    this.refreshWithin(carrier ? Delay.afterChange : Delay.afterLoss);
  }

  private refreshWithin(delay: number): void {
    const at = monotonicNow() + delay;
    if (this.due !== null && this.due.at <= at) return;
    clearTimeout(this.due?.timer);
    this.due = { at, timer: setTimeout(() => this.refreshOrRetry(), delay) };
  }

  refreshOrRetry(): void {
    clearTimeout(this.due?.timer);
    this.due = null;
    try {
      this.refresh();
    } catch (error) {
      this.journal.error("daemon", `cannot follow the interfaces, and will try again: ${messageOf(error)}`);
      this.mustAttach = true;
      this.refreshWithin(Delay.afterError);
    }
  }

  /** Attaches where needed, and reports what has changed. */
  refresh(): void {
    for (const name of this.stale) if (this.read(name)) this.mustAttach = true;
    if (this.mustAttach) this.attach();
    for (const name of this.stale) this.reportRead(name);
    this.stale.clear();
  }

  /** Returns whether more than the carrier has changed. */
  private read(name: string): boolean {
    const before = this.links.get(name);
    const link = getLink(name);
    // The kernel also finds a link by its alternative names, which the data plane does not.
    if (link?.name === name) this.links.set(name, link);
    else this.links.delete(name);
    return setupsDiffer(before, this.links.get(name));
  }

  private attach(): void {
    const problems = this.hooks.attach();
    this.mustAttach = false;
    // Attaching creates host interfaces and changes the others. So may anyone else meanwhile, unseen by the
    // data plane, which therefore attaches until nothing changes.
    for (const name of this.names) {
      if (this.read(name)) this.mustAttach = true;
      this.stale.add(name);
      if (this.links.get(name)?.ethernet === false)
        problems.set(name, `${name} is not an Ethernet interface`);
    }
    for (const [name, problem] of problems)
      if (problem !== this.problems.get(name)) this.journal.error(name, problem);
    this.problems = problems;
    this.hooks.onUsable(new Map([...this.links].filter(([name]) => !problems.has(name))));
    if (this.mustAttach) this.refreshWithin(Delay.afterChange);
  }

  private reportRead(name: string): void {
    const link = this.links.get(name);
    if (link === undefined || this.problems.has(name)) return this.report(name, null);
    const { ifindex, carrier, carrierLosses, mac, mtu } = link;
    const status = { up: carrier, mac, mtu, ...linkSpeed(name) };
    const record = { name, ifindex, "carrier-losses": carrierLosses };
    const before = this.working.get(name);
    // It failed and came back unseen, so it may lead somewhere else now.
    if (before !== undefined && !isDeepStrictEqual(before, record))
      this.report(name, { ...status, up: false });
    if (carrier) this.working.set(name, record);
    this.report(name, status);
  }

  private reportDown(name: string): void {
    const status = this.status(name);
    if (status?.up) this.report(name, { ...status, up: false });
  }

  private report(name: string, status: LinkStatus | null): void {
    if (!status?.up) this.working.delete(name);
    if (isDeepStrictEqual(status, this.statuses.get(name))) return;
    this.statuses.set(name, status);
    this.revision++;
    this.hooks.onStatus(name, status);
  }
}
