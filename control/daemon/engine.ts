/** Feeds the system its events and carries out what it decides, in the order that keeps others safe. */
import type { Effect, Event, Notice } from "../base/model/events.js";
import type { Config } from "../config/schema.js";
import type { DataPlane } from "../kernel/dataplane/types.js";
import type { System } from "../system/system.js";
import { monotonicNow } from "./clock.js";
import { FdbWork } from "./fdb-work.js";
import type { Journal } from "./journal.js";
import { Lease } from "./lease.js";

/** The longest that a Node timer can wait. */
const LONGEST_WAIT = 2 ** 31 - 1;
/**
 * A reload is one step, which for the largest configuration can outlast the shortest grace. The other systems allow
 * a silent daemon this many milliseconds whatever the grace is, so a lease of this length is as safe.
 */
const RELOAD_LEASE = 2000;
const FROM_THE_WIRE: readonly Event["kind"][] = ["frame", "keepalive", "sightings", "taps"];

export interface Outlets {
  /** Called before anything is sent. */
  remember(): void;
  send(name: string, frame: Buffer): void;
  sendKeepalive(to: string, payload: Buffer): void;
  /** Throws away the frames that are waiting in sockets. */
  discardInput(): void;
  /** Called when everything has been sent. */
  afterStep(effects: readonly Effect[]): void;
}

export class Engine {
  private queue: Event[] = [];
  private pending: NodeJS.Immediate | undefined;
  private alarm: { at: number; timer?: NodeJS.Timeout } = { at: Infinity };
  private hurried = false;
  private closed = false;
  private readonly fdb: FdbWork;
  private readonly lease: Lease;

  constructor(
    private readonly system: System,
    private readonly dataPlane: DataPlane,
    private readonly outlets: Outlets,
    private readonly journal: Journal,
  ) {
    this.fdb = new FdbWork(dataPlane, (event) => this.post(event));
    this.lease = new Lease(dataPlane, () => this.post({ kind: "tick" }));
  }

  /** The events of one turn of the event loop make one step, after every socket has had its say. */
  post(event: Event): void {
    if (this.closed) return;
    this.queue.push(event);
    this.pending ??= setImmediate(() => this.step());
  }

  /** The first step. */
  start(config: Config, adopted: boolean): void {
    if (adopted && !this.dataPlane.leaseHolds()) this.lease.giveUp();
    this.step();
    this.takeLease(config.system.grace * 1000);
  }

  /** Takes a step now, with these events after those that were posted. */
  step(...extra: Event[]): void {
    clearImmediate(this.pending);
    this.pending = undefined;
    const fenced = this.lease.lapsed;
    const events = [...(fenced ? this.fence(this.queue) : this.queue), ...extra];
    this.queue = [];
    this.carryOut(this.system.step(events, monotonicNow()));
    // Only now: a fresh lease would reopen the links of the state before.
    if (fenced) this.lease.take();
  }

  reconfigure(config: Config): void {
    const grace = config.system.grace * 1000;
    this.step();
    this.takeLease(Math.max(grace, RELOAD_LEASE));
    this.carryOut(this.system.reconfigure(config, monotonicNow()));
    this.takeLease(grace);
  }

  /** Gives the next daemon a whole lease to start in. */
  renewLease(): void {
    this.lease.renew();
  }

  close(): void {
    this.closed = true;
    clearImmediate(this.pending);
    clearTimeout(this.alarm.timer);
    this.fdb.close();
    this.lease.close();
  }

  private takeLease(grace: number): void {
    if (this.lease.lapsed) this.step();
    if (this.lease.take(grace)) return;
    this.lease.giveUp();
    this.step();
  }

  /** What arrived during the stall tells of a portal that has moved on since. */
  private fence(events: readonly Event[]): Event[] {
    this.journal.counters["lapsed-leases"]++;
    this.journal.error("daemon", "stalled for longer than system.grace; the data plane was fenced");
    this.outlets.discardInput();
    return [{ kind: "fenced" }, ...events.filter(({ kind }) => !FROM_THE_WIRE.includes(kind))];
  }

  private carryOut(effects: readonly Effect[]): void {
    const notices: Notice[] = [];
    this.dataPlane.apply(this.system.forwarding);
    for (const effect of effects) if (effect.kind === "fdb") this.fdb.write(effect.changes);
    this.outlets.remember();
    for (const effect of effects) {
      if (effect.kind === "send") this.outlets.send(effect.interface, effect.frame);
      else if (effect.kind === "keepalive") this.outlets.sendKeepalive(effect.to, effect.payload);
      else if (effect.kind === "sweep") this.fdb.sweep();
      else if (effect.kind === "notice") notices.push(effect);
    }
    notices.forEach(this.journal.notify);
    this.setAlarm(this.system.deadline());
    this.outlets.afterStep(effects);
  }

  private setAlarm(at: number): void {
    if (at === this.alarm.at) return;
    clearTimeout(this.alarm.timer);
    const ring = (): void => {
      this.alarm.at = NaN;
      this.post({ kind: "tick" });
    };
    const wait = at - monotonicNow();
    // A timer takes a millisecond at least. Not twice in a row, so that a deadline that sticks cannot fill a core.
    this.hurried = wait <= 0 && !this.hurried;
    this.alarm = { at };
    // Either way the sockets are read once more before the step.
    if (this.hurried) setImmediate(ring);
    else this.alarm.timer = setTimeout(ring, Math.min(Math.ceil(wait), LONGEST_WAIT));
  }
}
