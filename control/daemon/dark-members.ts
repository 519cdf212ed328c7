/**
 * Takes carrier from the members of static LAGs that the system holds, and gives it back. Link reports pass through
 * here on their way to the system, to which such a member stays up, though `dark`: it must keep counting as a link
 * that could work, or the hold that darkened it would lose its reason.
 */
import { isDeepStrictEqual } from "node:util";
import type { LinkStatus } from "../base/model/events.js";
import type { Config } from "../config/schema.js";
import { isFabricMember, removeFabric } from "../kernel/dataplane/fabric-devices.js";
import { darken, hasDarkMark, isDark } from "../kernel/linux/dark-links.js";
import { messageOf } from "../kernel/linux/errors.js";
import { call, Chore, type Job, Jobs, runNow } from "../kernel/linux/jobs.js";
import { getLink, type Link } from "../kernel/linux/links.js";
import { FABRIC } from "../portal/evpn/config.js";
import type { Journal } from "./journal.js";

/** A link that has no carrier this long after it was raised counts as down. Copper can take several seconds. */
const WAKING_TIME = 10_000;
const RETRY_DELAY = 1000;

interface Darkness {
  ifindex: number;
  /** While it is `changing` a call is under way, and readings tell of the time before. */
  phase: "changing" | "dark" | "waking";
  /** As the link was when it last had carrier, if that is known. */
  last: LinkStatus | null;
  timer?: NodeJS.Timeout;
}

export interface DarkHooks {
  /** What is true of the link. */
  status(name: string): LinkStatus | null;
  /** What the system is to believe. */
  tell(name: string, status: LinkStatus | null): void;
}

export function staticMembers(config: Config): string[] {
  return Object.values(config.lags).flatMap(({ members, lacp }) => (lacp.mode === "off" ? members : []));
}

/**
 * For when the data plane goes. It blocks, and passes over an interface that a bond or bridge has taken. The
 * fabric's member is xlag's own, so it is removed, with the devices behind it.
 */
export function darkenForGood(names: readonly string[]): void {
  if (names.includes(FABRIC.member)) runNow(removeFabric());
  for (const name of names) {
    const link = getLink(name);
    if (link?.name === name && (link.master === null || link.masterKind === "vrf")) darken(link.ifindex);
  }
}

export class DarkMembers {
  /** Null until the system has said. */
  private wanted: ReadonlySet<string> | null = null;
  private fabricMember: string | null = null;
  private readonly dark = new Map<string, Darkness>();
  private readonly ifindexes = new Map<string, number>();
  /** Links whose mark is out of date, by ifindex. */
  private readonly mismarked = new Set<number>();
  private readonly jobs = new Jobs();
  private readonly chore = new Chore(
    this.jobs,
    () => this.reconcile(),
    (error) => this.fail("daemon", error),
  );
  private retry: NodeJS.Timeout | undefined;
  private readonly complaints = new Map<string, string>();
  private readonly told = new Map<string, LinkStatus | null>();

  constructor(
    private readonly hooks: DarkHooks,
    private readonly journal: Journal,
  ) {}

  /** Costs nothing while the set keeps its identity. */
  update(wanted: ReadonlySet<string>): void {
    if (wanted === this.wanted) return;
    this.wanted = wanted;
    void this.chore.request();
  }

  /** Resolves when the links are as the system last wanted them. */
  settled(): Promise<void> {
    return this.chore.request();
  }

  /** Finds what an earlier daemon or the sentry has darkened, and what somebody else has done to a dark link. */
  onRead(name: string, link: Link | undefined): void {
    if (link === undefined) this.ifindexes.delete(name);
    else this.ifindexes.set(name, link.ifindex);
    if (name === FABRIC.member) this.fabricMember = link && isFabricMember(link) ? name : null;
    const known = this.dark.get(name);
    if (known?.phase === "changing") return;
    const same = link !== undefined && link.ifindex === known?.ifindex;
    if (same && (known.phase === "dark" ? !link.up && hasDarkMark(link) : link.up)) return;
    if (link !== undefined && isDark(link)) {
      this.set(name, { ifindex: link.ifindex, phase: "dark", last: known?.last ?? null });
    } else {
      if (known !== undefined) this.set(name, undefined);
      if (link === undefined || !hasDarkMark(link)) return;
      this.mismarked.add(link.ifindex);
    }
    void this.chore.request();
  }

  onStatus(name: string, status: LinkStatus | null): void {
    if (status?.up && this.dark.get(name)?.phase === "waking") this.set(name, undefined);
    else this.tell(name, status);
    if (status?.up && this.wants(name)) void this.chore.request();
  }

  close(): void {
    this.jobs.close();
    clearTimeout(this.retry);
    for (const { timer } of this.dark.values()) clearTimeout(timer);
  }

  /** The fabric's member stays up: BGP tells its partners, and what they send until then is still taken in. */
  private wants(name: string): boolean | undefined {
    return name !== this.fabricMember && this.wanted?.has(name);
  }

  private set(name: string, darkness: Darkness | undefined): void {
    clearTimeout(this.dark.get(name)?.timer);
    if (darkness === undefined) this.dark.delete(name);
    else this.dark.set(name, darkness);
    const status = this.hooks.status(name);
    // A link that has not been reported yet soon will be.
    if (status !== null) this.tell(name, status);
  }

  private tell(name: string, status: LinkStatus | null): void {
    const darkness = this.dark.get(name);
    const { speed, fullDuplex } = darkness?.last ?? { speed: null, fullDuplex: true };
    const told = status && darkness ? { ...status, speed, fullDuplex, up: true, dark: true } : status;
    if (told?.dark && isDeepStrictEqual(told, this.told.get(name))) return;
    if (told?.dark) this.told.set(name, told);
    else this.told.delete(name);
    this.hooks.tell(name, told);
  }

  private *reconcile(): Job {
    for (const ifindex of this.mismarked) {
      this.mismarked.delete(ifindex);
      yield* call("relight", ifindex, false);
    }
    for (const name of new Set([...(this.wanted ?? []), ...this.dark.keys()])) {
      const before = this.dark.get(name);
      const isLowered = before?.phase === "dark";
      try {
        if (this.wants(name) === true && !isLowered) yield* this.lower(name);
        else if (this.wants(name) === false && isLowered) yield* this.raise(name, before);
      } catch (error) {
        this.set(name, isLowered ? before : undefined);
        this.fail(name, error);
      }
    }
  }

  /** A link without carrier attracts nothing, and is left alone until it has some. */
  private *lower(name: string): Job {
    const [last, ifindex] = [this.hooks.status(name), this.ifindexes.get(name)];
    if (!last?.up || ifindex === undefined) return;
    this.set(name, { ifindex, phase: "changing", last });
    const lowered = yield* call("darken", ifindex);
    this.set(name, lowered ? { ifindex, phase: "dark", last } : undefined);
    if (lowered) this.journal.info(name, "took the link down, so that its static partner stops sending");
  }

  private *raise(name: string, { ifindex, last }: Darkness): Job {
    this.set(name, { ifindex, phase: "changing", last });
    yield* call("relight", ifindex, true);
    const timer = setTimeout(() => this.set(name, undefined), WAKING_TIME);
    this.set(name, { ifindex, phase: "waking", last, timer });
    this.journal.info(name, "brought the link up again");
  }

  private fail(subject: string, error: unknown): void {
    const message = `cannot take a static member down or up, and will try again: ${messageOf(error)}`;
    if (message !== this.complaints.get(subject)) this.journal.error(subject, message);
    this.complaints.set(subject, message);
    clearTimeout(this.retry);
    this.retry = setTimeout(() => void this.chore.request(), RETRY_DELAY);
  }
}
