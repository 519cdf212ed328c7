/** The targets of prefixes. All prefixes with the same routes share one, so a next-hop object changes in one place. */
import type { NextHopObject, Route } from "../../linux/route-messages.js";
import type { Memory } from "./memory.js";
import type { Neighbour, Neighbours } from "./neighbours.js";
import { decide, ownerOf } from "./route-sets.js";

const NO_MTU = 0xffff;
const WORDS_PER_MEMBER = 2;

interface Target {
  number: number;
  key: string;
  routes: readonly Route[];
  /** How many prefixes have it. */
  prefixes: number;
  /** The kernel is asked about its packets. */
  asks: boolean;
  gateways: Neighbour[];
  /** The place of its members among the words, if it is a group. */
  members: number;
}

export class Targets {
  /** The links on which a route or a next-hop object has depended. */
  readonly usedLinks = new Set<number>();
  /** Those on which a route has had a dead hop. */
  readonly deadLinks = new Set<number>();
  private readonly byNumber: (Target | undefined)[] = [];
  private readonly byKey = new Map<string, Target>();
  /** Spares most prefixes the making of a key. */
  private readonly byArray = new WeakMap<readonly Route[], Target>();
  private readonly nextHops = new Map<number, NextHopObject>();
  /** By the id of a next-hop object. */
  private readonly users = new Map<number, Set<Target>>();
  private readonly changedNextHops = new Set<number>();

  constructor(
    private readonly memory: Memory,
    private readonly neighbours: Neighbours,
    private readonly isHost: (ifindex: number) => boolean,
  ) {}

  /** Counts a prefix of several tables once for each. */
  get askingPrefixes(): number {
    let sum = 0;
    for (const { asks, prefixes } of this.byKey.values()) if (asks) sum += prefixes;
    return sum;
  }

  routesOf(number: number): readonly Route[] {
    return this.byNumber[number]?.routes ?? [];
  }

  /** The number of the target for one more prefix with these routes. */
  hold(routes: readonly Route[]): number {
    let target = this.byArray.get(routes);
    if (target === undefined || target.prefixes === 0) {
      const key = routes
        .map((route) => JSON.stringify(route))
        .sort()
        .join();
      target = this.byKey.get(key) ?? this.create(key, routes);
      this.byArray.set(routes, target);
    }
    target.prefixes++;
    return target.number;
  }

  release(number: number): void {
    const target = this.byNumber[number];
    if (target === undefined || --target.prefixes > 0) return;
    this.letGo(target.gateways, target.members);
    for (const { nextHop } of target.routes) {
      this.users.get(nextHop)?.delete(target);
      if (this.users.get(nextHop)?.size === 0) this.users.delete(nextHop);
    }
    this.byKey.delete(target.key);
    this.byNumber[number] = undefined;
    this.memory.targets.giveBack(number);
  }

  /** Null deletes it. */
  setNextHop(id: number, object: NextHopObject | null): void {
    if (object === null) this.nextHops.delete(id);
    else this.nextHops.set(id, object);
    if (object?.kind === "hop") this.usedLinks.add(object.hop.ifindex);
    this.changedNextHops.add(id);
  }

  isInUse(nextHop: number): boolean {
    return this.users.has(nextHop);
  }

  /** Rewrites the targets whose next-hop objects have changed. */
  flush(): void {
    const changed = this.changedNextHops;
    if (changed.size === 0) return;
    for (const [id, users] of this.users) {
      const object = this.nextHops.get(id);
      if (changed.has(id) || (object?.kind === "group" && object.members.some(({ id }) => changed.has(id))))
        for (const target of users) this.write(target);
    }
    changed.clear();
  }

  private create(key: string, routes: readonly Route[]): Target {
    const number = this.memory.targets.take();
    const target: Target = { number, key, routes, prefixes: 0, asks: false, gateways: [], members: 0 };
    this.byKey.set(key, target);
    this.byNumber[number] = target;
    for (const { nextHop, hops } of routes) {
      if (nextHop !== 0) this.users.set(nextHop, (this.users.get(nextHop) ?? new Set<Target>()).add(target));
      for (const { ifindex, dead } of hops) {
        this.usedLinks.add(ifindex);
        if (dead) this.deadLinks.add(ifindex);
      }
    }
    this.write(target);
    return target;
  }

  /** In place: the target is either new, or its next-hop object has changed and so no program trusts the mirror. */
  private write(target: Target): void {
    const { layout, mirror } = this.memory;
    const place = mirror.field("targets").at(target.number);
    const { gateways, members } = target;
    let decision = decide(target.routes, this.nextHops, this.isHost);
    if (typeof decision !== "string" && decision.hops.length > layout.constant("MOST_MEMBERS"))
      decision = "ask";
    Object.assign(target, { asks: decision === "ask", gateways: [], members: 0 });
    if (typeof decision === "string") {
      place.set({
        kind: layout.constant(decision === "ask" ? "TARGET_ASK" : "TARGET_STACK"),
        ifindex: ownerOf(target.routes),
      });
    } else {
      const { hops, mtu } = decision;
      const via = hops.filter(({ gateway }) => gateway !== "");
      target.gateways = via.map(({ ifindex, gateway }) => this.neighbours.hold(ifindex, gateway));
      if (via.length > 1)
        target.members = this.writeMembers(
          target.gateways,
          via.map(({ weight }) => weight),
        );
      place.set({
        kind: layout.constant(["TARGET_LINK", "TARGET_GATEWAY"][via.length] ?? "TARGET_GROUP"),
        mtu: Math.min(mtu, NO_MTU),
        ifindex: hops[0]?.ifindex ?? 0,
        next: target.members || (target.gateways[0]?.target ?? 0),
        members: via.length,
      });
    }
    this.letGo(gateways, members);
  }

  /** Each gets a range of hashes, as in the kernel, so that few flows move when one member comes or goes. */
  private writeMembers(gateways: readonly Neighbour[], weights: readonly number[]): number {
    const { blocks, words, layout } = this.memory;
    const start = blocks.take(WORDS_PER_MEMBER * gateways.length);
    const total = weights.reduce((sum, weight) => sum + weight);
    let before = 0;
    gateways.forEach(({ target }, index) => {
      const member = start + WORDS_PER_MEMBER * index;
      words[member + layout.word("member", "first_hash")] = Math.floor((before / total) * 2 ** 32);
      words[member + layout.word("member", "neighbour")] = target;
      before += weights[index] ?? 0;
    });
    return start;
  }

  private letGo(gateways: readonly Neighbour[], members: number): void {
    if (members !== 0) this.memory.blocks.giveBack(members, WORDS_PER_MEMBER * gateways.length);
    for (const gateway of gateways) this.neighbours.release(gateway);
  }
}
