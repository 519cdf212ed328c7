/**
 * A partner that runs xlag as a witness: it passes keepalives between systems that have lost their peer link, and says
 * whether any other system still has links to it. This is both ends of that, since every system is somebody's partner.
 */
import { keep } from "../base/model/keep.js";
import { LIMITS } from "../base/model/limits.js";
import type { Mac } from "../base/wire/mac.js";
import { type Reader, Writer } from "../base/wire/octets.js";
import { relayedAddress } from "../portal/liveness/keepalive-peers.js";
import {
  type Account,
  anySystemOf,
  decodeWitnessPdu,
  encodeWitnessPdu,
  type Errand,
} from "../portal/liveness/witness-codec.js";
import type { PortalEvent } from "../portal/protocol.js";
import { distributes } from "../protocols/lacp/port.js";
import type { Lag } from "./lags/lag.js";
import { remoteActiveLinks } from "./lags/link-limits.js";
import { type Member, sendSlowPdu } from "./lags/member.js";
import type { LagSet } from "./lags/set.js";
import type { Outbox } from "./outbox.js";

/** The partners of more LAGs than this are not asked. */
const MOST_WITNESSES = 4;
/** What one link may ask of this system: a burst of PDUs, and then one in so many milliseconds. */
const Ration = { burst: 200, interval: 5 } as const;

function listenersIn(lag: Lag): Member[] {
  if (lag.config.lacp.mode === "off") return [];
  return lag.members.filter(({ status, facesXlag }) => status?.up && facesXlag);
}

function activeLinksOf(lag: Lag): number {
  return lag.members.filter(({ port }) => distributes(port)).length + remoteActiveLinks(lag.remotes);
}

export class Witnesses {
  /** The names of the LAGs whose partners are asked. */
  private asked: readonly string[] = [];
  /** The portal has heard of them. */
  private told = false;
  /** They are all of the multi-chassis LAGs that have a link. */
  private askingAll = false;
  /** The last word of each partner, by the lost system and the LAG. `alone`: its links all end on this side. */
  private readonly accounts = new Map<Mac, Map<string, Account & { alone: boolean }>>();

  private readonly paidUntil = new WeakMap<Member, number>();

  /** `isWhole` says whether every system of this portal that is out of reach is dead. */
  constructor(
    private readonly lags: LagSet,
    private readonly outbox: Outbox,
    private readonly isWhole: () => boolean,
  ) {}

  /** Chooses whom to ask. Returns news for the portal, if there is any. */
  review({ portal }: Lag["surroundings"]): PortalEvent | null {
    const cabled = [...this.lags.runners.values()]
      .map(({ lag }) => lag)
      .filter((lag) => lag.id !== null && lag.members.some(({ status }) => status?.up));
    const able = portal?.["ask-partners"] ? cabled.filter((lag) => listenersIn(lag).length > 0) : [];
    const chosen = able.slice(0, MOST_WITNESSES).map(({ name }) => name);
    const before = this.told ? this.asked : undefined;
    this.told = true;
    this.askingAll = chosen.length === cabled.length;
    // Without a key a partner could forge a keepalive, and so close the links of a LAG that is none of its business.
    this.asked = keep(before, this.askingAll || portal?.key !== undefined ? chosen : []);
    return this.asked === before ? null : { kind: "witnesses", lags: this.asked };
  }

  /** For when the portal starts afresh, or from a snapshot. */
  forget(): void {
    this.told = false;
    this.accounts.clear();
  }

  /** Has the partners pass a keepalive on. */
  send(from: Mac, to: Mac, keepalive: Buffer, now: number): void {
    const payload = encodeWitnessPdu({ kind: "errand", from, to, sentAt: Math.floor(now), keepalive });
    if (!this.accounts.has(to) && this.accounts.size >= LIMITS.systems) this.accounts.clear();
    if (!this.accounts.has(to)) this.accounts.set(to, new Map());
    for (const name of this.asked) {
      const lag = this.lags.runners.get(name)?.lag;
      const members = lag === undefined ? [] : listenersIn(lag);
      const member = members.find(({ port }) => distributes(port)) ?? members[0];
      if (member !== undefined) this.outbox.add(sendSlowPdu(member, payload));
    }
  }

  /** Whether a PDU that has come in on the interface is to be read. */
  admits(name: string, now: number): boolean {
    const member = this.lags.find(name)?.member;
    const paidUntil = Math.max(now, (member && this.paidUntil.get(member)) ?? now) + Ration.interval;
    if (!member?.facesXlag || paidUntil > now + Ration.burst * Ration.interval) return false;
    this.paidUntil.set(member, paidUntil);
    return true;
  }

  /** Returns what the portal must hear of it. */
  receive(name: string, payload: Buffer, now: number): PortalEvent | null {
    const found = this.lags.find(name);
    const decoded = decodeWitnessPdu(payload);
    if (!decoded.ok) this.outbox.complain(name, `ignored a frame: ${decoded.reason}`, now);
    if (found === undefined || !decoded.ok) return null;
    const [{ lag }, pdu] = [found.runner, decoded.value];
    if (pdu.kind === "errand") this.runErrand(lag, found.member, pdu);
    if (pdu.kind === "errand" || !this.asked.includes(lag.name)) return null;
    if (pdu.kind === "account") return this.takeAccount(lag, pdu, now);
    if (pdu.to !== lag.surroundings.system.mac && pdu.to !== anySystemOf(lag.surroundings.portal))
      return null;
    return { kind: "keepalive", from: relayedAddress(pdu.from), payload: pdu.keepalive };
  }

  /** An errand that another system of this portal has taken. Throws Malformed. */
  receiveOnChannel(input: Reader): void {
    const lag = this.lags.withId(input.uint(2))?.lag;
    const decoded = decodeWitnessPdu(input.bytes(input.left));
    if (lag !== undefined && decoded.ok && decoded.value.kind === "delivery")
      this.deliver(lag, decoded.value);
  }

  private runErrand(lag: Lag, asker: Member, errand: Errand): void {
    const delivery: Errand = { ...errand, kind: "delivery" };
    this.deliver(lag, delivery, asker);
    if (lag.id !== null) {
      const body = new Writer().uint(2, lag.id).bytes(encodeWitnessPdu(delivery)).finish();
      for (const { system } of lag.remotes) this.outbox.mail(system, { type: "errand", body });
    }
    const { to, sentAt } = errand;
    const whole = lag.id === null || this.isWhole();
    const account: Account = { kind: "account", to, sentAt, activeLinks: activeLinksOf(lag), whole };
    this.outbox.add(sendSlowPdu(asker, encodeWitnessPdu(account)));
  }

  private deliver(lag: Lag, delivery: Errand, but?: Member): void {
    const payload = encodeWitnessPdu(delivery);
    for (const member of listenersIn(lag)) if (member !== but) this.outbox.add(sendSlowPdu(member, payload));
  }

  private takeAccount(lag: Lag, account: Account, now: number): PortalEvent | null {
    const byLag = this.accounts.get(account.to);
    if (byLag === undefined || account.sentAt > now) return null;
    byLag.set(lag.name, { ...account, alone: account.activeLinks === activeLinksOf(lag) });
    const all = this.asked.flatMap((name) => byLag.get(name) ?? []);
    if (all.length < this.asked.length) return null;
    const alone = all.every((each) => each.alone);
    const conclusive = this.askingAll && all.every(({ whole }) => whole);
    return {
      kind: "testimony",
      system: account.to,
      since: Math.min(...all.map(({ sentAt }) => sentAt)),
      testimony: !alone ? "seen" : conclusive ? "gone" : "unseen",
    };
  }
}
