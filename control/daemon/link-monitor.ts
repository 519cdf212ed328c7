/**
 * Follows the interfaces that the configuration names. Bad news is passed on at once. Good news waits until the
 * link has been read afresh and the data plane has attached to it. Both of those can wait for the kernel's network
 * lock, so they happen in the background, and side by side: attaching to one link holds up no news of another.
 */
import { isDeepStrictEqual } from "node:util";
import type { LinkStatus } from "../base/model/events.js";
import { CarrierWatcher } from "../kernel/linux/carrier.js";
import { messageOf } from "../kernel/linux/errors.js";
import { call, Chore, type Job, Jobs, runNow } from "../kernel/linux/jobs.js";
import { type Link, type LinkChange, watchLinks } from "../kernel/linux/links.js";
import type { Closable } from "../kernel/linux/native.js";
import type { LinkReading } from "../kernel/linux/slow-calls.js";
import { monotonicNow } from "./clock.js";
import type { Journal } from "./journal.js";
import type { LinkRecord } from "./restart/state-file.js";

/** Milliseconds until links are read. A failover and its keepalive go first; a burst is read as one. */
const Delay = { afterLoss: 100, afterChange: 10, afterError: 1000 } as const;

export interface LinkHooks {
  /** Makes the data plane follow the interfaces. Returns those that it cannot use, each with the reason. */
  attach(): Job<Map<string, string>>;
  /** Called with the usable interfaces, before any of them is reported as up. */
  onUsable(links: ReadonlyMap<string, Link>): void;
  /** Called with each reading, before it is reported. */
  onRead(name: string, link: Link | undefined): void;
  onStatus(name: string, status: LinkStatus | null): void;
}

/** Compares all that the data plane cares about. */
function setupsDiffer(a: Link | undefined, b: Link | undefined): boolean {
  const setupOf = (link?: Link): unknown => link && [link.ifindex, link.mac, link.mtu, link.master, link.xdp];
  return !isDeepStrictEqual(setupOf(a), setupOf(b));
}

export class LinkMonitor {
  /** Rises when `records` may have changed. */
  revision = 0;
  problems: ReadonlyMap<string, string> = new Map();
  private names = new Set<string>();
  private urgent = new Set<string>();
  /** As last read. */
  private readonly links = new Map<string, LinkReading>();
  /** As they were when the data plane had last attached. */
  private attached = new Map<string, Link>();
  private readonly statuses = new Map<string, LinkStatus | null>();
  private readonly working: Map<string, LinkRecord>;
  private readonly stale = new Set<string>();
  /** The number of the last reading that had been asked for when each link was lost. It may be out of date. */
  private readonly lostAt = new Map<string, number>();
  private readings = 0;
  private mustAttach = false;
  private due: { at: number; timer: NodeJS.Timeout } | null = null;
  private readonly jobs = new Jobs();
  private readonly reading = new Chore(
    this.jobs,
    () => this.refresh(),
    (error) => this.retry(error),
  );
  private readonly attaching = new Chore(
    this.jobs,
    () => this.attach(),
    (error) => this.retry(error),
  );
  readonly carrier = new CarrierWatcher((link) => this.onCarrier(link));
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

  /** Follow it with `start`, `resume` or `follow`. Carrier is polled on the `urgent` interfaces. */
  watch(names: readonly string[], urgent: readonly string[]): void {
    const before = this.urgent;
    this.names = new Set(names);
    this.urgent = new Set(urgent);
    for (const table of [this.links, this.attached, this.statuses, this.working, this.stale, this.lostAt])
      for (const name of table.keys()) if (!this.names.has(name)) table.delete(name);
    for (const name of before) if (!this.urgent.has(name)) this.carrier.forget(name);
  }

  /** For a cold start. It blocks until it has attached to every link and reported it. */
  start(): void {
    runNow(this.read(this.names));
    runNow(this.attach());
  }

  /** For an adopted data plane, which is attached to the links that were up. The others wait for `follow`. */
  resume(): void {
    runNow(this.read(this.names));
    for (const [name, link] of this.links)
      if (this.working.get(name)?.ifindex === link.ifindex) this.attached.set(name, link);
    this.hooks.onUsable(this.usable);
    for (const name of this.names) this.reportRead(name);
  }

  /** Attaches in the background. Resolves when every link has been reported. */
  follow(): Promise<void> {
    return this.attaching.request();
  }

  /** The links that the data plane has attached to, and those that it does not need to. */
  get usable(): Map<string, Link> {
    return new Map([...this.attached].filter(([name]) => !this.problems.has(name)));
  }

  status(name: string): LinkStatus | null {
    return this.statuses.get(name) ?? null;
  }

  /** Whether it is administratively down. */
  isDisabled(name: string): boolean {
    return this.links.get(name)?.up === false;
  }

  records(): LinkRecord[] {
    return [...this.working.values()];
  }

  close(): void {
    clearTimeout(this.due?.timer);
    this.jobs.close();
    this.carrier.close();
    this.events.close();
  }

  private onCarrier({ name, carrier: had }: Link): void {
    if (had) this.lose(name);
    this.refreshSoon(name, had ? Delay.afterLoss : Delay.afterChange);
  }

  private onChange({ link, removed }: LinkChange): void {
    const delay = link.carrier ? Delay.afterChange : Delay.afterLoss;
    this.carrier.hurry();
    for (const [name, known] of this.links) {
      if (known.ifindex !== link.ifindex) continue;
      // An event from before the last reading must not take down a link that has recovered since.
      const lost = !link.carrier && link.carrierLosses > known.carrierLosses;
      if (removed || lost) this.lose(name);
      // The data plane may have seen a change that is undone by the next reading.
      if (setupsDiffer(link, known)) this.mustAttach = true;
      // Some drivers count no loss when the link is taken down.
      this.refreshSoon(name, this.status(name)?.up ? Delay.afterChange : delay);
    }
    if (this.names.has(link.name)) this.refreshSoon(link.name, delay);
  }

  private onOverrun(): void {
    this.journal.counters["netlink-overruns"]++;
    this.journal.warn("daemon", "link events were lost; reading all interfaces again");
    for (const name of this.names) this.refreshSoon(name, Delay.afterChange);
  }

  private lose(name: string): void {
    const status = this.status(name);
    this.lostAt.set(name, this.readings);
    if (status?.up) this.report(name, { ...status, up: false });
  }

  private refreshSoon(name: string, delay: number): void {
    this.stale.add(name);
    this.refreshWithin(delay);
  }

  private refreshWithin(delay: number): void {
    const at = monotonicNow() + delay;
    if (this.due !== null && this.due.at <= at) return;
    clearTimeout(this.due?.timer);
    const ring = (): void => {
      this.due = null;
      void this.reading.request();
    };
    this.due = { at, timer: setTimeout(ring, delay) };
  }

  private retry(error: unknown): void {
    this.journal.error("daemon", `cannot follow the interfaces, and will try again: ${messageOf(error)}`);
    this.mustAttach = true;
    this.refreshWithin(Delay.afterError);
  }

  /** Reads and reports the links that may have changed, and has them attached to where that is needed. */
  private *refresh(): Job {
    const names = [...this.stale];
    this.stale.clear();
    for (const name of yield* this.read(names)) {
      if (setupsDiffer(this.attached.get(name), this.links.get(name))) this.mustAttach = true;
      this.reportRead(name);
    }
    if (this.mustAttach) void this.attaching.request();
  }

  /** Returns the names whose readings can be believed. The others are read again soon. */
  private *read(names: Iterable<string>): Job<string[]> {
    const asked = [...names];
    const number = ++this.readings;
    const found = yield* call("readLinks", asked);
    const named = asked.filter((name) => this.names.has(name));
    for (const name of named) {
      const link = found.get(name);
      if (link === undefined) this.links.delete(name);
      else this.links.set(name, link);
      if (link !== undefined && this.urgent.has(name)) this.carrier.watch(link);
      else this.carrier.forget(name);
      this.hooks.onRead(name, link);
    }
    return named.filter((name) => (this.lostAt.get(name) ?? 0) < number);
  }

  private *attach(): Job {
    const { names } = this;
    const before = new Map(this.links);
    this.mustAttach = false;
    const problems = yield* this.hooks.attach();
    const believed = yield* this.read(names);
    this.attached = new Map([...this.links].filter(([name]) => names.has(name)));
    // Attaching creates host interfaces and changes the others. So may anyone else meanwhile, unseen by the
    // data plane, which therefore attaches until nothing changes.
    for (const name of names) {
      const link = this.links.get(name);
      if (setupsDiffer(before.get(name), link)) this.mustAttach = true;
      if (link?.ethernet === false) problems.set(name, `${name} is not an Ethernet interface`);
    }
    for (const [name, problem] of problems)
      if (problem !== this.problems.get(name)) this.journal.error(name, problem);
    this.problems = problems;
    this.hooks.onUsable(this.usable);
    for (const name of believed) this.reportRead(name);
    if (this.mustAttach) this.refreshWithin(Delay.afterChange);
  }

  private reportRead(name: string): void {
    const link = this.links.get(name);
    if (link === undefined || this.problems.has(name)) return this.report(name, null);
    const { ifindex, carrier, carrierLosses, mac, mtu, speed, fullDuplex } = link;
    const status = { up: carrier, mac, mtu, speed, fullDuplex };
    const record = { name, ifindex, "carrier-losses": carrierLosses };
    const before = this.working.get(name);
    // It failed and came back unseen, so it may lead somewhere else now.
    if (before !== undefined && !isDeepStrictEqual(before, record))
      this.report(name, { ...status, up: false });
    if (carrier && setupsDiffer(this.attached.get(name), link)) return;
    if (carrier) this.working.set(name, record);
    this.report(name, status);
  }

  private report(name: string, status: LinkStatus | null): void {
    if (!status?.up) this.working.delete(name);
    if (isDeepStrictEqual(status, this.statuses.get(name))) return;
    this.statuses.set(name, status);
    this.revision++;
    this.hooks.onStatus(name, status);
  }
}
