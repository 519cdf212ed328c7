/** Collects a step's effects. Notices are rationed by subject, since frames from the wire can cause them. */
import type { Effect, Notice } from "../model/events.js";

interface Ration {
  /** One notice is earned in this many milliseconds. */
  interval: number;
  burst: number;
}

const STATE_CHANGES: Ration = { interval: 1000, burst: 30 };
const BAD_FRAMES: Ration = { interval: 10_000, burst: 1 };

export class Outbox {
  private effects: Effect[] = [];
  private readonly accounts = new Map<string, { paidUntil: number; withheld: number }>();

  add(effects: readonly Effect[]): void {
    for (const effect of effects) this.effects.push(effect);
  }

  report(notice: Notice, now: number): void {
    this.ration(`state ${notice.subject}`, STATE_CHANGES, notice, now);
  }

  complain(subject: string, message: string, now: number): void {
    this.ration(`frame ${subject}`, BAD_FRAMES, { level: "warn", subject, message }, now);
  }

  take(): Effect[] {
    const { effects } = this;
    this.effects = [];
    return effects;
  }

  private ration(key: string, { interval, burst }: Ration, notice: Notice, now: number): void {
    const account = this.accounts.get(key) ?? { paidUntil: now, withheld: 0 };
    this.accounts.set(key, account);
    if (account.paidUntil > now + (burst - 1) * interval) {
      account.withheld++;
      return;
    }
    const skipped = account.withheld > 0 ? ` (${account.withheld} earlier notices were left out)` : "";
    this.effects.push({ kind: "notice", ...notice, message: notice.message + skipped });
    account.paidUntil = Math.max(account.paidUntil, now) + interval;
    account.withheld = 0;
  }
}
