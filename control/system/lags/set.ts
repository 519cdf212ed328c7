/** All LAGs of a system. Events mark the LAGs that they touch, and only those do any work. */
import type { LinkStatus } from "../../base/model/events.js";
import type { LagPort } from "../../base/model/forwarding.js";
import { keep, keepList, same } from "../../base/model/keep.js";
import type { Mac } from "../../base/wire/mac.js";
import type { Reader } from "../../base/wire/octets.js";
import type { Config, LagConfig } from "../../config/schema.js";
import type { Ruling } from "../../portal/consistency/consistency.js";
import type { LocalLag, PortalDecisions } from "../../portal/protocol.js";
import { acceptsFrames } from "../../protocols/lacp/port.js";
import type { Membership } from "../../protocols/lldp/advertisement.js";
import type { Outbox } from "../outbox.js";
import { vlansOf } from "../ports.js";
import type { SavedLag } from "../snapshot.js";
import { Lag, type Surroundings } from "./lag.js";
import { lowestFree, type Member } from "./member.js";
import { dismiss, fitMembers, restoreMember, setLink } from "./membership.js";
import { LagRunner } from "./runner.js";

/** Above every key that a portal gives to a multi-chassis LAG. */
const LOCAL_KEY_BASE = 0x8000;

export class LagSet {
  runners = new Map<string, LagRunner>();
  reports: readonly LocalLag<LagConfig>[] = [];
  ports: readonly LagPort[] = [];
  darkMembers: ReadonlySet<string> = new Set();
  revision = 0;
  private members = new Map<string, { runner: LagRunner; member: Member }>();
  private tracking: LagRunner[] = [];
  /** They must run. */
  private readonly stale = new Set<LagRunner>();
  /** They have run in this step. */
  private readonly changed = new Set<LagRunner>();
  /** Their timers may have moved. */
  private readonly touched = new Set<LagRunner>();
  private reshaped = false;
  private obeyed: { directives: PortalDecisions["lags"]; rulings: unknown } | null = null;

  constructor(
    private readonly surroundings: Readonly<Surroundings>,
    private readonly links: ReadonlyMap<string, LinkStatus>,
    private readonly outbox: Outbox,
  ) {}

  get settled(): boolean {
    return this.stale.size === 0;
  }

  restore(saved: readonly SavedLag[], config: Config, now: number): void {
    for (const { name, key, fallback, members } of saved) {
      if (!Object.hasOwn(config.lags, name) || config.lags[name] === undefined) continue;
      const lag = new Lag(name, key, config.lags[name], this.surroundings);
      lag.fallback = fallback;
      lag.members = members.map((member) => restoreMember(lag, member, now));
      this.runners.set(name, new LagRunner(lag, this.outbox));
    }
  }

  /** Call `readLinks` afterwards, once the links are known. */
  configure(config: Config, now: number): void {
    const wanted = new Map(Object.entries(config.lags));
    const usedIndexes = new Set<number>();
    for (const { lag } of this.runners.values()) {
      const next = wanted.get(lag.name);
      for (const member of lag.members) {
        const stays = next?.members.includes(member.name) ?? false;
        const stopsLacp = next?.lacp.mode === "off" && lag.config.lacp.mode !== "off";
        if (stays) usedIndexes.add(member.index);
        if (!stays || stopsLacp) this.outbox.add(dismiss(member, now));
      }
      if (next === undefined) this.runners.delete(lag.name);
    }
    const runners = [...wanted].map(([name, lag]) => this.runners.get(name) ?? this.create(name, lag));
    this.runners = new Map(runners.map((runner) => [runner.lag.name, runner]));
    this.members = new Map();
    for (const runner of runners) {
      const { lag } = runner;
      lag.config = keep(lag.config, wanted.get(lag.name) ?? lag.config);
      if (lag.id === null) lag.directive = runner.report = null;
      runner.vlans = vlansOf(config, lag.name, lag.config);
      fitMembers(lag, usedIndexes, now);
      for (const member of lag.members) this.members.set(member.name, { runner, member });
    }
    this.tracking = runners.filter(({ lag }) => lag.config.track.length > 0 || lag.uplinksDown);
    for (const set of [this.stale, this.changed, this.touched]) set.clear();
    this.reshaped = true;
    this.markAll();
  }

  readLinks(now: number): void {
    for (const name of this.members.keys()) this.readLink(name, now);
    this.checkUplinks(now);
  }

  readLink(name: string, now: number): void {
    const found = this.members.get(name);
    if (found === undefined) return;
    setLink(found.runner.lag, found.member, this.links.get(name) ?? null, now);
    this.stale.add(found.runner);
  }

  /** Takes a frame of the Slow Protocols. */
  receive(name: string, frame: Buffer, payload: Buffer, now: number): void {
    const found = this.members.get(name);
    if (found === undefined) return;
    (found.runner.receive(found.member, frame, payload, now) ? this.stale : this.touched).add(found.runner);
  }

  /** Takes the frame if it repeats the member's last LACPDU, as nearly all do, and says whether it did. */
  receiveRepeat(name: string, frame: Buffer, now: number): boolean {
    const found = this.members.get(name);
    const last = found?.member.lastHeard;
    if (found === undefined || !last?.frame.equals(frame)) return false;
    (found.runner.hear(found.member, last.pdu, now) ? this.stale : this.touched).add(found.runner);
    return true;
  }

  readNeighbours(facesXlag: (name: string) => boolean): void {
    for (const [name, { runner, member }] of this.members) {
      if (member.facesXlag === facesXlag(name)) continue;
      member.facesXlag = !member.facesXlag;
      this.stale.add(runner);
    }
  }

  /** The member of that name. */
  find(name: string): { runner: LagRunner; member: Member } | undefined {
    return this.members.get(name);
  }

  withId(id: number): LagRunner | undefined {
    return [...this.runners.values()].find(({ lag }) => lag.id === id);
  }

  /** Another system asks that a LAG's links here be flushed, or has flushed its own. Throws Malformed. */
  receiveFlush(system: Mac, type: "flush" | "flushed", input: Reader): void {
    const [runner, transaction] = [this.withId(input.uint(2)), input.uint(4)];
    if (type === "flush") runner?.moves.flushFor(system, transaction);
    else if (runner?.moves.hear(system, transaction)) this.stale.add(runner);
  }

  /** The LAG whose traffic the interface takes in now. */
  collectorOf(name: string): string | undefined {
    const found = this.members.get(name);
    return found && acceptsFrames(found.member.port) ? found.runner.lag.name : undefined;
  }

  runTimers(now: number): void {
    for (const runner of this.runners.values()) {
      if (runner.due <= now) (runner.runTimers(now) ? this.stale : this.touched).add(runner);
    }
  }

  markAll(): void {
    for (const runner of this.runners.values()) this.stale.add(runner);
  }

  /** Marks the LAGs in which a member has one of these systems for its partner. */
  markHearing(systems: readonly Mac[]): void {
    for (const { runner, member } of this.members.values()) {
      const { heard } = member.port;
      if (heard !== null && systems.includes(heard.actor.system.mac)) this.stale.add(runner);
    }
  }

  fence(now: number): void {
    for (const runner of this.runners.values()) if (runner.lag.id !== null) runner.fence(now);
    this.markAll();
  }

  dismissAll(now: number): void {
    for (const { member } of this.members.values()) this.outbox.add(dismiss(member, now));
    this.markAll();
  }

  /** Local LAGs run at once, since a peer link may be one. The others only say what they have heard. */
  assess(now: number): void {
    this.runWhere(now, (lag) => lag.id === null);
    this.checkUplinks(now);
    const shared = [...this.stale].filter(({ lag }) => lag.id !== null);
    for (const { lag } of shared) lag.assess(now);
    this.refreshReports(shared);
  }

  /** Runs the multi-chassis LAGs that need it. */
  obey(decisions: PortalDecisions, rulings: ReadonlyMap<string, Ruling> | undefined, now: number): void {
    const known =
      !this.reshaped && decisions.lags === this.obeyed?.directives && rulings === this.obeyed.rulings;
    this.obeyed = { directives: decisions.lags, rulings };
    for (const runner of known ? [] : this.runners.values()) {
      const { lag } = runner;
      const directive = lag.id === null ? null : (decisions.lags.get(lag.id) ?? null);
      const ruling = rulings?.get(lag.name);
      if (directive !== lag.directive || ruling !== lag.ruling) this.stale.add(runner);
      lag.directive = directive;
      lag.ruling = ruling;
    }
    this.refreshReports(this.runWhere(now, (lag) => lag.id !== null));
    this.checkUplinks(now);
  }

  /** Derives the ports and the snapshot. Returns whether any LAG ran. */
  publish(now: number): boolean {
    const ran = this.changed.size > 0 || this.reshaped;
    if (this.reshaped) this.revision++;
    for (const runner of this.changed) {
      if (runner.publish(now)) this.revision++;
      this.touched.add(runner);
    }
    if (ran) this.ports = keepList(this.ports, this.collect("port"));
    if (ran) {
      const dark = [...this.runners.values()].flatMap(({ lag }) => lag.darkMembers);
      if (!same(dark, [...this.darkMembers])) this.darkMembers = new Set(dark);
    }
    this.changed.clear();
    this.reshaped = false;
    return ran;
  }

  /** Ends a step, so that partners hear only its outcome. */
  transmit(now: number): void {
    for (const runner of this.touched) runner.transmit(now);
    this.touched.clear();
  }

  deadline(): number {
    let deadline = Infinity;
    for (const { due } of this.runners.values()) if (due < deadline) deadline = due;
    return deadline;
  }

  snapshot(): SavedLag[] {
    return this.collect("saved");
  }

  /** What LLDP says of each member. */
  memberships(): Map<string, Membership> {
    const memberships = new Map<string, Membership>();
    for (const [name, { runner, member }] of this.members) {
      memberships.set(name, {
        lag: runner.lag.name,
        aggregated: acceptsFrames(member.port),
        portId: runner.lag.id ?? runner.lag.localKey,
        partner: member.port.heard?.actor.system.mac ?? null,
      });
    }
    return memberships;
  }

  private create(name: string, config: LagConfig): LagRunner {
    const keys = new Set([...this.runners.values()].map(({ lag }) => lag.localKey));
    const key = LOCAL_KEY_BASE + lowestFree((number) => keys.has(LOCAL_KEY_BASE + number));
    const runner = new LagRunner(new Lag(name, key, config, this.surroundings), this.outbox);
    this.runners.set(name, runner);
    return runner;
  }

  private collect<K extends "port" | "saved" | "report">(field: K): NonNullable<LagRunner[K]>[] {
    const values: NonNullable<LagRunner[K]>[] = [];
    for (const { [field]: value } of this.runners.values()) if (value) values.push(value);
    return values;
  }

  private runWhere(now: number, matches: (lag: Lag) => boolean): LagRunner[] {
    const runners = [...this.stale].filter(({ lag }) => matches(lag));
    for (const runner of runners) {
      this.stale.delete(runner);
      this.changed.add(runner);
      if (runner.lag.run(now)) this.stale.add(runner);
    }
    return runners;
  }

  private refreshReports(runners: Iterable<LagRunner>): void {
    let changed = this.reshaped;
    for (const runner of runners) changed = runner.refreshReport() || changed;
    if (changed) this.reports = keepList(this.reports, this.collect("report"));
  }

  private checkUplinks(now: number): void {
    const isUp = (name: string): boolean =>
      this.runners.get(name)?.lag.isUp ?? this.links.get(name)?.up ?? false;
    for (const runner of this.tracking) {
      const { track } = runner.lag.config;
      const down = track.length > 0 && !track.some(isUp);
      if (down !== runner.lag.uplinksDown) this.stale.add(runner);
      runner.lag.setUplinksDown(down, now);
    }
  }
}
