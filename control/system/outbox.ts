/** Collects a step's effects. Notices are rationed by subject, since frames from the wire can cause them. */
import type { Effect, Notice } from "../base/model/events.js";
import type { Mac } from "../base/wire/mac.js";
import type { Message } from "../portal/channel/frame.js";

interface Ration {
  /** One notice is earned in this many milliseconds. */
  interval: number;
  burst: number;
}

const STATE_CHANGES: Ration = { interval: 1000, burst: 30 };
const BAD_FRAMES: Ration = { interval: 10_000, burst: 1 };

class Account {
  private paidUntil = -Infinity;
  private withheld = 0;

  constructor(private readonly ration: Ration) {}

  /** When the next notice may go. */
  get freeAt(): number {
    return this.paidUntil - (this.ration.burst - 1) * this.ration.interval;
  }

  leaveOut(): void {
    this.withheld++;
  }

  pay(notice: Notice, now: number): Effect {
    const skipped = this.withheld > 0 ? ` (${this.withheld} earlier notices were left out)` : "";
    this.paidUntil = Math.max(this.paidUntil, now) + this.ration.interval;
    this.withheld = 0;
    return { kind: "notice", ...notice, message: notice.message + skipped };
  }
}

export class Outbox {
  private effects: Effect[] = [];
  private readonly letters: { to: Mac; message: Message }[] = [];
  private readonly accounts = new Map<string, Account>();
  /** The newest change of state that is over its ration. It goes out late, so that the log ends on the truth. */
  private readonly waiting = new Map<Account, Notice>();

  add(effects: readonly Effect[]): void {
    for (const effect of effects) this.effects.push(effect);
  }

  /** For another system of the portal, over the portal channel. */
  mail(to: Mac, message: Message): void {
    this.letters.push({ to, message });
  }

  takeMail(): { to: Mac; message: Message }[] {
    return this.letters.splice(0);
  }

  report(notice: Notice, now: number): void {
    const account = this.account(`state ${notice.subject}`, STATE_CHANGES);
    if (this.waiting.delete(account)) account.leaveOut();
    if (account.freeAt > now) this.waiting.set(account, notice);
    else this.effects.push(account.pay(notice, now));
  }

  complain(subject: string, message: string, now: number): void {
    const account = this.account(`frame ${subject}`, BAD_FRAMES);
    if (account.freeAt > now) account.leaveOut();
    else this.effects.push(account.pay({ level: "warn", subject, message }, now));
  }

  deadline(): number {
    let deadline = Infinity;
    for (const { freeAt } of this.waiting.keys()) deadline = Math.min(deadline, freeAt);
    return deadline;
  }

  take(now: number): Effect[] {
    const { effects } = this;
    this.effects = [];
    for (const [account, notice] of this.waiting) {
      if (account.freeAt > now) continue;
      this.waiting.delete(account);
      effects.push(account.pay(notice, now));
    }
    return effects;
  }

  private account(key: string, ration: Ration): Account {
    const account = this.accounts.get(key) ?? new Account(ration);
    this.accounts.set(key, account);
    return account;
  }
}
