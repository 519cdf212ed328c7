/** Works out which of this system's addresses are the gateway's, from what the other systems say they have. */
import { familyOf, isLinkLocal, isRoutable } from "../../base/wire/ip-address.js";
import type { Mac } from "../../base/wire/mac.js";
import type { HostAddress } from "./codec.js";
import type { VlanReport } from "./report.js";

/** How long a router that has returned may take to get an address, before that stops counting as shared. */
export const PATIENCE = 60_000;
/** How long the others have to notice that this system has given an address up. */
const RELEASE_TIME = 5000;

export interface SharedAddress extends HostAddress {
  /**
   * Every system in the portal has it, so the one that takes a question in answers alone. Otherwise all that
   * have it answer, since the question may have come in at one that cannot.
   */
  everywhere: boolean;
}

interface Entry {
  shared: boolean;
  /** The other systems that had it when they were last looked at. */
  holders: readonly Mac[];
  lackedSince: number | undefined;
}

export interface OwnAddresses {
  present: readonly string[];
  /** Those of `anycast-addresses`. They are shared whatever the others have. */
  declared: readonly string[];
  up: boolean;
}

/**
 * Whether a system that has `addresses` is in use in the subnets of `address`, so that to lack that one is a
 * choice. One that has nothing of the kind has been flushed, or is not set up yet.
 */
function isSetUpFor(address: string, addresses: Iterable<string>): boolean {
  for (const other of addresses)
    if (familyOf(other) === familyOf(address) && isLinkLocal(other) === isLinkLocal(address)) return true;
  return false;
}

/** Of one VLAN. It remembers only addresses that this system has or had, which bounds it whatever peers send. */
export class SharedAddresses {
  /** The shared addresses, each with whether every system answers for it. */
  shared = new Map<string, boolean>();
  /** Those that other systems share and this one lacks. */
  missing: string[] = [];
  private readonly own = new Map<string, Entry>();
  private readonly released = new Map<string, number>();

  constructor(restored: readonly string[] = []) {
    for (const address of restored)
      this.own.set(address, { shared: true, holders: [], lackedSince: undefined });
  }

  /** `peers` has every other system of the portal, with its report on this VLAN if it has one. */
  update(own: OwnAddresses, peers: ReadonlyMap<Mac, VlanReport | undefined>, now: number): void {
    const present = new Set(own.present);
    const wanted = new Set([...own.declared, ...own.present]);
    const theirs = new Map([...peers].map(([system, report]) => [system, new Set(report?.addresses)]));
    for (const address of this.own.keys()) {
      if (wanted.has(address)) continue;
      this.own.delete(address);
      this.released.set(address, now);
    }
    for (const [address, at] of this.released)
      if (!own.up || now - at >= RELEASE_TIME || !isSetUpFor(address, present)) this.released.delete(address);

    this.shared = new Map();
    for (const address of wanted) {
      const entry = this.own.get(address) ?? { shared: false, holders: [], lackedSince: undefined };
      this.own.set(address, entry);
      this.review(address, entry, theirs, now);
      entry.shared ||= own.declared.includes(address);
      const answers = (system: Mac): boolean => entry.holders.includes(system) && !!peers.get(system)?.able;
      if (entry.shared) this.shared.set(address, [...peers.keys()].every(answers));
    }
    const sharedElsewhere = new Set([...peers.values()].flatMap((report) => report?.shared ?? []));
    this.missing = [...sharedElsewhere].filter((each) => !present.has(each) && !this.released.has(each));
  }

  /**
   * An address stays shared when its other holder dies, since hosts have cached the anycast MAC. It stops being
   * shared when a holder gives it up, as VRRP does after two routers have both been master.
   */
  private review(address: string, entry: Entry, theirs: ReadonlyMap<Mac, Set<string>>, now: number): void {
    const before = entry.holders;
    entry.holders = [...theirs].flatMap(([system, addresses]) => (addresses.has(address) ? system : []));
    entry.shared ||= entry.holders.length > 0;
    const lacking = entry.shared && entry.holders.length === 0 ? [...theirs] : [];
    const inUse = lacking.some(([, addresses]) => [...addresses].some(isRoutable));
    entry.lackedSince = inUse ? (entry.lackedSince ?? now) : undefined;
    const givenUp = lacking.some(
      ([system, addresses]) => before.includes(system) && isSetUpFor(address, addresses),
    );
    if (givenUp || now - (entry.lackedSince ?? now) >= PATIENCE) entry.shared = false;
  }
}
