/**
 * Where each address is, decided from what every owner claims.
 *
 * Every system that holds the same claims picks the same winner, whatever order they came in. A claim counts
 * the moves of its address, so the latest move wins without a shared clock.
 */
import type { Address, FdbBatch, FdbChange, FdbEntry } from "../base/model/fdb.js";
import type { Mac } from "../base/wire/mac.js";
import { AddressIndex } from "./address-index.js";
import { Claims } from "./claims.js";
import { Column, NO_ROW } from "./columns.js";

/** The owners that are not other systems, which go by their MAC. */
export const STATIC = "static";
export const LEARNED = "learned";
/** Left by a lost system or by the daemon before this one. It lasts until it ages or anyone else claims it. */
export const INHERITED = "inherited";

export interface Claim extends FdbEntry {
  moves: number;
}

/** What this system now says of an address. A null port withdraws its claim. */
export type Announcement = Claim | (Address & { port: null });

const UNWRITTEN = 1;
const UNANNOUNCED = 2;
const WRITTEN = 4;
const GIVES_WAY = 8;
/** The highest count of a claim that is not static. */
const MOST_MOVES = 0xffff_fffe;

export class ClaimTable {
  readonly index = new AddressIndex();
  readonly claims = new Claims();
  /** This system's MAC, which breaks ties. */
  system: Mac = "";
  /** Whether anyone takes announcements. */
  announcing = false;
  /** Addresses with a claim. The index also holds those whose removal has yet to be passed on. */
  size = 0;
  private readonly flags = new Column(Uint8Array);
  private unwritten: number[] = [];
  private unannounced: number[] = [];
  private announced = 0;

  get backlog(): number {
    return this.unannounced.length - this.announced;
  }

  winner(row: number): number {
    const { claims } = this;
    let best = claims.first(row);
    for (let claim = best; claim !== NO_ROW; claim = claims.next(claim)) {
      if (claims.ownerOf(claim) === STATIC) return claim;
      if (this.beats(claim, best)) best = claim;
    }
    return best;
  }

  entryOf(row: number): FdbEntry | null {
    const winner = this.winner(row);
    if (winner === NO_ROW) return null;
    const { mac, vlan } = this.index.addressOf(row);
    const port = this.claims.portOf(winner);
    return this.claims.ownerOf(winner) === STATIC ? { mac, vlan, port, static: true } : { mac, vlan, port };
  }

  /** Takes over entries that the data plane already has. */
  adopt(batch: FdbBatch, owner: string): void {
    const [first, count] = [this.index.addAll(batch), batch.macs.length];
    this.claims.putFirst(first, count, owner, batch.port);
    this.flags.fill(first, count, WRITTEN);
    this.size += count;
  }

  put(row: number, owner: string, port: string, moves: number): void {
    const before = this.outcome(row);
    if (before === null) this.size++;
    this.claims.put(row, owner, port, moves);
    if (owner !== INHERITED) this.claims.remove(row, INHERITED);
    if (owner === LEARNED || owner === STATIC) this.announce(row);
    this.yieldIfBeaten(row);
    if (this.outcome(row) !== before) this.rewrite(row);
  }

  remove(row: number, owner: string): void {
    const before = this.outcome(row);
    if (!this.claims.remove(row, owner)) return;
    if (owner === LEARNED || owner === STATIC) this.announce(row);
    this.yieldIfBeaten(row);
    const after = this.outcome(row);
    if (after === null) this.size--;
    if (after !== before) this.rewrite(row);
  }

  /** This system's own claims stay with the port that they name. */
  rename(row: number, names: ReadonlyMap<string, string>): void {
    const { claims } = this;
    const before = this.outcome(row);
    for (let claim = claims.first(row); claim !== NO_ROW; claim = claims.next(claim)) {
      const name = names.get(claims.portOf(claim));
      if (name !== undefined && ![STATIC, LEARNED].includes(claims.ownerOf(claim)))
        claims.setPort(claim, name);
    }
    if (this.outcome(row) !== before) this.rewrite(row);
  }

  /** Has the entry written again, or removed, at the next `takeChanges`. */
  rewrite(row: number): void {
    if (this.raise(row, UNWRITTEN)) this.unwritten.push(row);
  }

  takeChanges(): FdbChange[] {
    const changes: FdbChange[] = [];
    for (const row of this.unwritten) {
      const entry = this.entryOf(row);
      if (entry !== null) {
        changes.push(entry);
        this.raise(row, WRITTEN);
      } else if (this.flags.get(row) & WRITTEN) {
        changes.push({ ...this.index.addressOf(row), port: null });
      }
      this.lower(row, entry === null ? UNWRITTEN | WRITTEN : UNWRITTEN);
    }
    this.unwritten = [];
    return changes;
  }

  announceAll(): void {
    this.index.forEach((row) => {
      if (this.ownClaim(row) !== NO_ROW) this.announce(row);
    });
  }

  /** The oldest changes to this system's own claims. An address that changed twice appears once. */
  takeAnnouncements(most: number): Announcement[] {
    const rows = this.unannounced.slice(this.announced, this.announced + most);
    this.announced += rows.length;
    if (this.announced * 2 >= this.unannounced.length) {
      this.unannounced = this.unannounced.slice(this.announced);
      this.announced = 0;
    }
    return rows.map((row) => {
      const { mac, vlan } = this.index.addressOf(row);
      const claim = this.ownClaim(row);
      this.lower(row, UNANNOUNCED);
      if (claim === NO_ROW) return { mac, vlan, port: null };
      const announcement = { mac, vlan, port: this.claims.portOf(claim), moves: this.claims.movesOf(claim) };
      if (this.claims.ownerOf(claim) !== STATIC) return announcement;
      return this.flags.get(row) & GIVES_WAY
        ? { ...announcement, moves: MOST_MOVES }
        : { ...announcement, static: true };
    });
  }

  /** A static claim that gives way is announced so that it loses to another system's static claim, and to no other. */
  setGivesWay(row: number, givesWay: boolean): void {
    if (row === NO_ROW || givesWay === Boolean(this.flags.get(row) & GIVES_WAY)) return;
    this.announce(row);
    if (givesWay) this.raise(row, GIVES_WAY);
    else this.lower(row, GIVES_WAY);
  }

  skipAnnouncements(): void {
    for (const row of this.unannounced.slice(this.announced)) this.lower(row, UNANNOUNCED);
    this.unannounced = [];
    this.announced = 0;
  }

  private ownClaim(row: number): number {
    return this.claims.find(row, STATIC) || this.claims.find(row, LEARNED);
  }

  private announce(row: number): void {
    if (this.announcing && this.raise(row, UNANNOUNCED)) this.unannounced.push(row);
  }

  /** The address moved away, so what was learned here must not come back when the winner lets go. */
  private yieldIfBeaten(row: number): void {
    const learned = this.claims.find(row, LEARNED);
    if (learned === NO_ROW || this.claims.portOf(this.winner(row)) === this.claims.portOf(learned)) return;
    this.claims.remove(row, LEARNED);
    this.announce(row);
  }

  /** What the data plane must hold for the address, in a form that can be compared. */
  private outcome(row: number): string | null {
    const winner = this.winner(row);
    if (winner === NO_ROW) return null;
    const port = this.claims.portOf(winner);
    return this.claims.ownerOf(winner) === STATIC ? `${port}/static` : port;
  }

  private beats(a: number, b: number): boolean {
    const lead = this.claims.movesOf(a) - this.claims.movesOf(b);
    return lead > 0 || (lead === 0 && this.systemOf(a) < this.systemOf(b));
  }

  private systemOf(claim: number): Mac {
    const owner = this.claims.ownerOf(claim);
    return owner === LEARNED ? this.system : owner;
  }

  /** Returns whether the flag was down. */
  private raise(row: number, flag: number): boolean {
    const flags = this.flags.get(row);
    this.flags.set(row, flags | flag);
    return (flags & flag) === 0;
  }

  private lower(row: number, flag: number): void {
    this.flags.set(row, this.flags.get(row) & ~flag);
    if (this.flags.get(row) === 0 && this.claims.first(row) === NO_ROW) this.index.remove(row);
  }
}
