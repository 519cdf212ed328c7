/**
 * What one ideal learning switch would know of each address, and the doubts that a portal of several systems
 * cannot avoid. docs/internals/simulator.md lists them. A place is a port of that switch. Times are in milliseconds.
 */
import { type Address, addressKey } from "../../../base/model/fdb.js";

/** Hits are collected, and old entries removed, four times in each ageing time. */
const LATEST_AGEING = 1.5;
/** For the last removal to reach every system. */
const AGEING_SLACK = 500;

/** A request to clear stays published this long, and a daemon that starts meanwhile carries it out. */
const CLEAR_LIFETIME = 5000;

export type Scope = (place: string, vlan: number) => boolean;

export interface Knowledge {
  /** Where a frame to the address may go. With none, it must be flooded. */
  places: string[];
  mayFlood: boolean;
}

class Entry {
  places = new Set<string>();
  /** The places that the first change since the last quiet replaced; null if there was no change. */
  replaced: Set<string> | null = null;
  /** Systems that knew the place and have had no cause to forget it. */
  readonly holders = new Set<string>();
  /** When a holder last saw it, and when its age may last have started afresh. */
  heldAt = -Infinity;
  renewedAt = -Infinity;

  constructor(readonly vlan: number) {}
}

export class IdealFdb {
  readonly #entries = new Map<string, Entry>();
  /** Since the last quiet some systems were out of touch, so a change may not have got through. */
  #parted = true;
  /** `pending`: it may yet reach some system. */
  #clears: { scope: Scope; at: number; pending: boolean }[] = [];

  constructor(private readonly ageing: number) {}

  /** A frame came in. `holder` is the system that took it, or null if its daemon could not hear of that. */
  see(address: Address, place: string, holder: string | null, now: number): void {
    const key = addressKey(address);
    const entry = this.#entries.get(key) ?? new Entry(address.vlan);
    this.#entries.set(key, entry);
    if (entry.places.size !== 1 || !entry.places.has(place)) {
      this.#change(entry, () => true);
      entry.places.add(place);
    }
    entry.renewedAt = now;
    if (holder === null || this.#clears.some(({ scope, pending }) => pending && scope(place, address.vlan)))
      return;
    entry.holders.add(holder);
    entry.heldAt = now;
  }

  /** `xlag clear fdb`. */
  clear(scope: Scope, now: number): void {
    this.#clears.push({ scope, at: now, pending: true });
    for (const entry of this.#entries.values()) {
      const affected = (place: string): boolean => scope(place, entry.vlan);
      if ([...entry.places].some(affected)) this.#change(entry, affected);
    }
  }

  /** A daemon has started, and does not know which requests the one before it carried out. */
  repeatClears(now: number): void {
    this.#clears = this.#clears.filter(({ at, pending }) => pending || now < at + CLEAR_LIFETIME);
    for (const clear of this.#clears) {
      clear.pending = true;
      for (const { holders } of this.#entriesAt(clear.scope)) holders.clear();
    }
  }

  /** These ports are down, or have left the VLAN. */
  flush(matches: Scope): void {
    for (const entry of this.#entries.values()) {
      for (const place of entry.places) {
        if (matches(place, entry.vlan) && entry.places.delete(place)) entry.holders.clear();
      }
    }
  }

  /** The system may have forgotten what it held at these places, and made its `listeners` forget it too. */
  release(holder: string, matches: Scope, listeners: readonly string[] = []): void {
    for (const { holders } of this.#entriesAt(matches, holder)) {
      for (const system of [holder, ...listeners]) holders.delete(system);
    }
  }

  part(): void {
    this.#parted = true;
  }

  knowledgeOf(address: Address, now: number): Knowledge {
    const entry = this.#entries.get(addressKey(address));
    return entry === undefined ? { places: [], mayFlood: true } : this.#knowledge(entry, now);
  }

  /** The portal is whole and quiet, and each of `holdersOf(place)` has shown that it knows what it must. */
  settle(holdersOf: (place: string) => string[], now: number): void {
    for (const entry of this.#entries.values()) {
      const { places, mayFlood } = this.#knowledge(entry, now);
      entry.holders.clear();
      if (!mayFlood) for (const holder of places.flatMap(holdersOf)) entry.holders.add(holder);
      entry.places = new Set(places);
      entry.replaced = null;
      // A system that restarts, or takes over another's addresses, does not know their age.
      if (this.#parted) entry.renewedAt = now;
    }
    this.#parted = false;
    for (const clear of this.#clears) clear.pending = false;
  }

  #entriesAt(matches: Scope, holder?: string): Entry[] {
    return [...this.#entries.values()].filter(
      ({ holders, places, vlan }) =>
        (holder === undefined || holders.has(holder)) && [...places].some((place) => matches(place, vlan)),
    );
  }

  /** Systems share no clock, so only the first change after a quiet is sure to be put in order. */
  #change(entry: Entry, replaces: (place: string) => boolean): void {
    entry.holders.clear();
    if (entry.replaced !== null) return;
    entry.replaced = new Set([...entry.places].filter(replaces));
    for (const place of entry.replaced) entry.places.delete(place);
  }

  #knowledge(entry: Entry, now: number): Knowledge {
    const aged = !this.#parted && now - entry.renewedAt > LATEST_AGEING * this.ageing + AGEING_SLACK;
    const places = aged ? [] : [...new Set([...entry.places, ...((this.#parted && entry.replaced) || [])])];
    const held = entry.holders.size > 0 && now - entry.heldAt < this.ageing;
    return { places, mayFlood: places.length !== 1 || !held };
  }
}
