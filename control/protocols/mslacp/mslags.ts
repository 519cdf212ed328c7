/** All MSLAGs of this system. A step does the work of only those that it touches. */
import { same } from "../../base/model/keep.js";
import type { Mac } from "../../base/wire/mac.js";
import type { Announcer } from "./announcer.js";
import type { MslacpLag } from "./config.js";
import type { Decisions } from "./decisions.js";
import type { Role } from "./election.js";
import { Mslag, type Surroundings } from "./mslag.js";
import type { Neighbours } from "./neighbours.js";
import type { Packet } from "./packets.js";
import type { MslagSnapshot } from "./snapshot.js";

export class Mslags {
  /** Rises when a snapshot would differ. */
  revision = 0;
  /** In the order of their ids. */
  byId: ReadonlyMap<number, Mslag> = new Map();
  /** Ids whose adverts have changed on other systems. */
  readonly readvertised = new Set<number>();
  private readonly touched = new Set<Mslag>();
  private readonly unflushed = new Set<Mslag>();
  private readonly stored = new Map<number, MslagSnapshot>();
  /** The deadline, unless an MSLAG has run since. */
  private earliest: number | null = null;

  constructor(
    private readonly around: Surroundings,
    private readonly neighbours: Neighbours,
    private readonly announcer: Announcer,
    private readonly decisions: Decisions,
    private restored: readonly MslagSnapshot[],
  ) {}

  /** The role in the MSLAG with the lowest id. */
  get role(): Role {
    const [first] = this.byId.values();
    return first?.election.role ?? "slave";
  }

  get deadline(): number {
    if (this.earliest === null || this.touched.size > 0) {
      this.earliest = Infinity;
      for (const mslag of this.byId.values()) this.earliest = Math.min(this.earliest, mslag.deadline);
    }
    return this.earliest;
  }

  setLags(lags: readonly MslacpLag[], now: number): void {
    const regrouped =
      lags.length !== this.byId.size || lags.some(({ id, name }) => this.byId.get(id)?.lag.name !== name);
    if (regrouped) this.regroup(lags, now);
    this.restored = [];
    for (const lag of lags) {
      const mslag = this.byId.get(lag.id);
      if (mslag === undefined || (mslag.lag === lag && !regrouped)) continue;
      mslag.setLag(lag);
      this.announcer.setAdvert(lag.id, lag.advert);
      this.touched.add(mslag);
    }
  }

  each(act?: (mslag: Mslag) => void): void {
    for (const mslag of this.byId.values()) {
      act?.(mslag);
      this.touched.add(mslag);
    }
  }

  greet(system: Mac): void {
    const adverts = this.neighbours.known.get(system)?.adverts;
    this.each((mslag) => {
      if (adverts?.has(mslag.id) === true) mslag.greet(system);
    });
  }

  receive(packet: Packet, now: number): void {
    const mslag = this.byId.get(packet.id);
    if (mslag === undefined) return;
    mslag.receive(packet, now);
    this.touched.add(mslag);
  }

  tick(now: number): void {
    if (now < this.deadline) return;
    for (const mslag of this.byId.values()) if (now >= mslag.deadline) this.touched.add(mslag);
  }

  update(now: number): void {
    for (const id of this.readvertised) {
      const mslag = this.byId.get(id);
      const remotes = this.neighbours.remotesOf(id);
      this.decisions.setForeignLag(id, mslag === undefined ? remotes : []);
      this.revision++;
      if (mslag === undefined) continue;
      mslag.setRemotes(remotes, now);
      this.touched.add(mslag);
    }
    this.readvertised.clear();
    for (const mslag of this.touched) {
      this.decisions.setLag(mslag.id, mslag.update(now));
      this.unflushed.add(mslag);
      this.earliest = null;
    }
    this.touched.clear();
  }

  flush(): void {
    for (const mslag of this.unflushed) {
      mslag.flush();
      if (!mslag.takeChange()) continue;
      const snapshot = mslag.snapshot();
      if (same(snapshot, this.stored.get(mslag.id))) continue;
      this.stored.set(mslag.id, snapshot);
      this.revision++;
    }
    this.unflushed.clear();
  }

  snapshot(): MslagSnapshot[] {
    return [...this.restored, ...[...this.byId.values()].map((mslag) => mslag.snapshot())];
  }

  private regroup(lags: readonly MslacpLag[], now: number): void {
    const before = this.byId;
    const sorted = lags.toSorted((a, b) => a.id - b.id);
    this.byId = new Map(sorted.map((lag) => [lag.id, before.get(lag.id) ?? this.create(lag, now)]));
    for (const [id, mslag] of before) {
      if (this.byId.has(id)) continue;
      this.announcer.setAdvert(id, null);
      this.decisions.setLag(id, null);
      this.readvertised.add(id);
      this.touched.delete(mslag);
      this.unflushed.delete(mslag);
      this.stored.delete(id);
      this.earliest = null;
    }
  }

  private create(lag: MslacpLag, now: number): Mslag {
    const mslag = new Mslag(lag, this.around);
    const snapshot = this.restored.find(({ id }) => id === lag.id);
    if (snapshot !== undefined) mslag.restore(snapshot, now);
    this.readvertised.add(lag.id);
    return mslag;
  }
}
