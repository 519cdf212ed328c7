/** Sends this system's System Hellos: at once on a change, twice more against loss, and on every beat. */
import { LIMITS } from "../../base/model/limits.js";
import type { Mac } from "../../base/wire/mac.js";
import { inRuns } from "../../base/wire/runs.js";
import type { StreamPosition } from "../../portal/fdb/packets.js";
import type { LagAdvert } from "../../portal/protocol.js";
import type { Channel } from "./channel.js";
import { HEADER, ROOM_FOR_PACKETS } from "./frame.js";
import { sameAdvert } from "./neighbours.js";
import { MSLACP_GROUP, type SystemHello, WHOLE_SYSTEM } from "./packets.js";
import { Retries } from "./retries.js";
import { advertLength } from "./system-bodies.js";

const ROOM_FOR_ADVERTS = ROOM_FOR_PACKETS - HEADER - 18;

type Standing = Pick<SystemHello, "master" | "working" | "starting">;
type Range = Pick<SystemHello, "first" | "last">;
const EVERY_MSLAG: Range = { first: 1, last: LIMITS.lagId };

export class Announcer {
  private readonly adverts = new Map<number, LagAdvert>();
  private standing: Standing = { master: false, working: false, starting: true };
  private changed: Range | null = null;
  private unsent = false;
  private readonly retries = new Retries();
  /** Who is owed a full Hello, and whether it asks for an answer. */
  private readonly owed = new Map<Mac, boolean>();

  constructor(private readonly channel: Channel) {}

  get deadline(): number {
    return this.unsent ? -Infinity : this.retries.deadline;
  }

  /** A null advert withdraws the MSLAG. */
  setAdvert(id: number, advert: LagAdvert | null): void {
    const before = this.adverts.get(id);
    if (advert === null) this.adverts.delete(id);
    else if (before !== undefined && sameAdvert(before, advert)) return;
    else this.adverts.set(id, advert);
    this.change({ first: id, last: id });
  }

  setStanding(standing: Standing): void {
    const { master, working, starting } = this.standing;
    if (standing.master === master && standing.working === working && standing.starting === starting) return;
    this.standing = standing;
    this.change(EVERY_MSLAG);
  }

  greet(destination: Mac, solicit: boolean): void {
    this.owed.set(destination, solicit || this.owed.get(destination) === true);
  }

  sayGoodbye(fdb: StreamPosition): void {
    const flags = { ...this.standing, solicit: false, goodbye: true, channel: true };
    this.channel.send(MSLACP_GROUP, WHOLE_SYSTEM, {
      type: "system-hello",
      ...flags,
      fdb,
      ...EVERY_MSLAG,
      adverts: [],
    });
  }

  flush(fdb: StreamPosition, now: number): void {
    if (this.unsent) this.retries.start(now);
    if (this.changed !== null && (this.unsent || this.retries.take(now))) {
      this.unsent = false;
      if (!this.owed.has(MSLACP_GROUP)) this.send(MSLACP_GROUP, this.changed, false, fdb);
      if (this.deadline === Infinity) this.changed = null;
    }
    for (const [destination, solicit] of this.owed) this.send(destination, EVERY_MSLAG, solicit, fdb);
    this.owed.clear();
  }

  private change({ first, last }: Range): void {
    const before = this.changed ?? { first, last };
    this.changed = { first: Math.min(first, before.first), last: Math.max(last, before.last) };
    this.unsent = true;
  }

  private send(destination: Mac, range: Range, solicit: boolean, fdb: StreamPosition): void {
    const all = [...this.adverts]
      .filter(([id]) => id >= range.first && id <= range.last)
      .sort(([a], [b]) => a - b)
      .map(([id, advert]) => ({ id, advert }));
    const pages = inRuns(all, ROOM_FOR_ADVERTS, ({ advert }) => advertLength(advert));
    let first = range.first;
    pages.forEach((adverts, page) => {
      const last = (pages[page + 1]?.[0]?.id ?? range.last + 1) - 1;
      const flags = {
        ...this.standing,
        solicit: solicit && last === range.last,
        goodbye: false,
        channel: true,
      };
      this.channel.send(destination, WHOLE_SYSTEM, {
        type: "system-hello",
        ...flags,
        fdb,
        first,
        last,
        adverts,
      });
      first = last + 1;
    });
  }
}
