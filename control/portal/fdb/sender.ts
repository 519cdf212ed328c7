/** Sends the addresses that this system sees as a numbered run of packets, and repeats those that are missed. */
import type { Mac } from "../../base/wire/mac.js";
import { Writer } from "../../base/wire/octets.js";
import type { Fdb } from "../../switching/fdb.js";
import { type FdbParcel, type FdbRequest, type StreamPosition, writeFdbSynchronisation } from "./packets.js";

/** Packets kept for repeating: about two full tables. */
export const RETAINED = 4096;
/** Up to 150,000 addresses a second, in bursts that fit a socket's buffer and leave the receiver time for LACP. */
const PACKETS_PER_MILLISECOND = 1.6;
const BURST = 16;
const PAUSE = 5;
/** The part of that rate which repeats may not take while there is news. */
const NEWS_SHARE = 0.7;
/** Systems that ask for the table this soon after it began share that sending. */
const SHARED_FOR = 1000;

export class FdbSender {
  private stream = 0;
  private sequence = 0;
  private readonly retained = new Map<number, Buffer>();
  private readonly repeats = new Map<string, { system: Mac; sequence: number }>();
  private tableWanted = false;
  /** The latest sending of the whole table. `left` counts the addresses until its end. */
  private table: { sequence: number; at: number; left: number; outdated?: boolean } | null = null;
  private credit = BURST;
  private creditAt = -Infinity;

  /** `lagOf` gives the id of a multi-chassis LAG, 0 for another port, and null for one that is not to be announced. */
  constructor(
    private readonly fdb: Fdb,
    private readonly random: () => number,
    private readonly perPacket: number,
    private readonly lagOf: (port: string) => number | null,
  ) {
    this.startOver();
  }

  get position(): StreamPosition {
    return { stream: this.stream, sequence: this.sequence };
  }

  get deadline(): number {
    return this.hasNews() || this.repeats.size > 0 ? this.creditAt + PAUSE : Infinity;
  }

  request(system: Mac, { stream, missing }: FdbRequest, now: number): void {
    if (stream !== this.stream) return;
    if (missing.length > 0) for (const sequence of missing) this.repeat(system, sequence);
    else if (this.table !== null && !this.table.outdated && now < this.table.at + SHARED_FOR)
      this.repeat(system, this.table.sequence);
    else this.tableWanted = true;
  }

  flush(anyoneListens: boolean, now: number): FdbParcel[] {
    const parcels: FdbParcel[] = [];
    if (this.deadline === Infinity) return parcels;
    if (!anyoneListens) {
      this.startOver();
      return parcels;
    }
    this.credit = Math.min(BURST, this.credit + (now - this.creditAt) * PACKETS_PER_MILLISECOND);
    this.creditAt = now;
    const send = (to: Mac | null, body: Buffer): void => {
      this.credit--;
      parcels.push({ to, type: "fdb-synchronisation", body });
    };
    // One system that loses much must not hold up the news for all.
    const reserved = this.hasNews() ? NEWS_SHARE * this.credit : 0;
    for (const [key, { system, sequence }] of this.repeats) {
      if (this.credit < reserved + 1) break;
      this.repeats.delete(key);
      const body = this.retained.get(sequence);
      if (body !== undefined) send(system, body);
    }
    while (this.credit >= 1 && this.hasNews()) send(null, this.nextPacket(now));
    return parcels;
  }

  private hasNews(): boolean {
    return this.tableWanted || this.fdb.backlog > 0;
  }

  /** Skips what is waiting. The new stream number makes whoever was following ask for the table. */
  private startOver(): void {
    this.fdb.announceFromNow();
    this.stream = Math.floor(this.random() * 2 ** 32);
    this.retained.clear();
    this.repeats.clear();
    this.tableWanted = false;
    this.table = null;
  }

  private repeat(system: Mac, sequence: number): void {
    if (this.retained.has(sequence) && this.repeats.size < RETAINED) {
      this.repeats.set(`${system}/${sequence}`, { system, sequence });
    }
  }

  private nextPacket(now: number): Buffer {
    const begins = this.tableWanted;
    if (begins) {
      this.tableWanted = false;
      this.fdb.announceAll();
      this.table = { sequence: this.sequence, at: now, left: this.fdb.backlog };
    }
    const updates = this.fdb.takeAnnouncements(this.perPacket).map((announcement) => {
      const { mac, vlan } = announcement;
      if (announcement.port === null) return { mac, vlan, mslag: null, moves: 0 };
      const update = { mac, vlan, mslag: this.lagOf(announcement.port), moves: announcement.moves };
      return announcement.static ? { ...update, static: true as const } : update;
    });
    const left = this.table?.left ?? 0;
    // Old claims, repeated, would beat those of a restarted daemon, which has lost its counts of moves.
    if (this.table !== null && !begins && left === 0) this.table.outdated = true;
    const ends = (begins || left > 0) && left <= updates.length;
    if (this.table !== null) this.table.left = Math.max(0, left - updates.length);
    const packet = { type: "fdb-synchronisation", ...this.position, begins, ends, updates } as const;
    const body = writeFdbSynchronisation(new Writer(), packet).finish();
    this.retained.delete(this.sequence - RETAINED);
    this.retained.set(this.sequence++, body);
    return body;
  }
}
