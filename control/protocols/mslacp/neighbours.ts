/** The other systems on the sync segment, and what each says of its own MSLAGs. */
import { same } from "../../base/model/keep.js";
import { LIMITS } from "../../base/model/limits.js";
import type { Mac } from "../../base/wire/mac.js";
import type { SideMember } from "../../portal/liveness/side.js";
import type { LagAdvert, RemoteLag } from "../../portal/protocol.js";
import type { SystemHello } from "./packets.js";

export interface Neighbour {
  member: SideMember;
  readonly adverts: Map<number, LagAdvert>;
  /** It understands the portal channel. */
  channel: boolean;
  heardAt: number;
  /** Its data plane answers probes. */
  answers: boolean;
  /** It has been heard since it was last out of reach, so its adverts can be trusted. */
  current: boolean;
  live: boolean;
}

export interface NeighbourListener {
  /** What `remotesOf(id)` returns has changed. */
  advertChanged(id: number): void;
  liveChanged(system: Mac, live: boolean): void;
  /** It is no longer probed or remembered. */
  removed(system: Mac): void;
}

export function rankOf(master: boolean): number {
  return master ? 0 : 1;
}

export class Neighbours {
  /** Rises with any change but to an advert. */
  revision = 0;
  /** Systems and MSLAGs beyond the limits. */
  refused = 0;
  /** In the order of their MACs. */
  known: ReadonlyMap<Mac, Neighbour> = new Map();
  /** The live ones. */
  side: readonly SideMember[] = [];
  carrier = true;

  constructor(private readonly listener: NeighbourListener) {}

  isLive(system: Mac): boolean {
    return this.known.get(system)?.live === true;
  }

  remotesOf(id: number): RemoteLag[] {
    return [...this.known].flatMap(([system, { live, adverts }]) => {
      const advert = live ? adverts.get(id) : undefined;
      return advert === undefined ? [] : [{ system, number: null, advert }];
    });
  }

  restore(member: SideMember, adverts: Iterable<[number, LagAdvert]>, channel: boolean, now: number): void {
    const neighbour = this.add(member, new Map(adverts), now);
    neighbour.channel = channel;
    this.revise(neighbour);
  }

  hear(system: Mac, hello: SystemHello, now: number): void {
    const member = { system, rank: rankOf(hello.master), working: hello.working, starting: hello.starting };
    if (!this.known.has(system) && this.known.size + 1 >= LIMITS.systems) {
      this.refused++;
      return;
    }
    const neighbour = this.known.get(system) ?? this.add(member, new Map(), now);
    const changed = !same(neighbour.member, member) || neighbour.channel !== hello.channel;
    neighbour.channel = hello.channel;
    neighbour.member = member;
    neighbour.heardAt = now;
    neighbour.current ||= hello.last >= LIMITS.lagId;
    this.takeAdverts(neighbour, hello);
    if (changed || !neighbour.live) this.revise(neighbour);
  }

  setAnswering(system: Mac, answers: boolean): void {
    const neighbour = this.known.get(system);
    if (neighbour === undefined || neighbour.answers === answers) return;
    neighbour.answers = answers;
    neighbour.current = false;
    this.revise(neighbour);
  }

  setCarrier(carrier: boolean): void {
    this.carrier = carrier;
    this.doubtAll();
  }

  /** Each is out of the decisions until it is heard again. */
  doubtAll(): void {
    for (const neighbour of this.known.values()) {
      neighbour.current = false;
      this.revise(neighbour);
    }
  }

  remove(system: Mac): void {
    const neighbour = this.known.get(system);
    if (neighbour === undefined) return;
    this.known = new Map([...this.known].filter(([other]) => other !== system));
    neighbour.current = false;
    this.revise(neighbour);
    this.listener.removed(system);
  }

  expire(heardBefore: number): void {
    for (const [system, { heardAt }] of this.known) if (heardAt <= heardBefore) this.remove(system);
  }

  private add(member: SideMember, adverts: Map<number, LagAdvert>, now: number): Neighbour {
    const neighbour = {
      member,
      adverts,
      channel: false,
      heardAt: now,
      answers: true,
      current: true,
      live: false,
    };
    const all = [...this.known, [member.system, neighbour] as const];
    this.known = new Map(all.sort(([a], [b]) => (a < b ? -1 : 1)));
    return neighbour;
  }

  private takeAdverts({ adverts, live }: Neighbour, hello: SystemHello): void {
    const changed: number[] = [];
    const named = new Set(hello.adverts.map(({ id }) => id));
    for (const id of adverts.keys()) {
      if (id >= hello.first && id <= hello.last && !named.has(id) && adverts.delete(id)) changed.push(id);
    }
    for (const { id, advert } of hello.adverts) {
      const before = adverts.get(id);
      if (before === undefined && adverts.size >= LIMITS.lags) {
        this.refused++;
      } else if (before === undefined || !sameAdvert(before, advert)) {
        adverts.set(id, advert);
        changed.push(id);
      }
    }
    if (live) for (const id of changed) this.listener.advertChanged(id);
  }

  private revise(neighbour: Neighbour): void {
    const was = neighbour.live;
    neighbour.live = this.carrier && neighbour.answers && neighbour.current;
    this.side = [...this.known.values()].filter(({ live }) => live).map(({ member }) => member);
    this.revision++;
    if (neighbour.live === was) return;
    for (const id of neighbour.adverts.keys()) this.listener.advertChanged(id);
    this.listener.liveChanged(neighbour.member.system, neighbour.live);
  }
}

/** Every advert of every system passes through here each second, which is too often for a general comparison. */
export function sameAdvert(a: LagAdvert, b: LagAdvert): boolean {
  return (
    a.readyLinks === b.readyLinks &&
    a.hearsPartner === b.hearsPartner &&
    a.fallback === b.fallback &&
    a.activeLinks.length === b.activeLinks.length &&
    a.activeLinks.every((link, position) => link === b.activeLinks[position])
  );
}
