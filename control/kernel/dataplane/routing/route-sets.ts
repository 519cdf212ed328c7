/** The routes that one prefix has: how a notification changes them, and what they mean for a packet. */
import { NLM_F_EXCL, NLM_F_REPLACE } from "../../linux/netlink.js";
import { type Hop, type NextHopObject, type Route, Table } from "../../linux/route-messages.js";

export type Change = "add" | "create" | "replace" | "delete";

/** "ask" is for bpf_fib_lookup, and "stack" for the kernel's stack. */
export type Decision = "ask" | "stack" | { hops: Hop[]; mtu: number };

const DOUBT = "doubt";
const LOOPBACK_IFINDEX = 1;

/** The kernel calls a new route exclusive if its rank had none. */
export function changeOf(flags: number): Change {
  return flags & NLM_F_REPLACE ? "replace" : flags & NLM_F_EXCL ? "create" : "add";
}

/** Stands for routes of this one's rank that may or may not exist. It stays until the rank is known to be new. */
export function doubtAbout(route: Route): Route {
  return { ...route, identity: DOUBT, unicast: true, sibling: false, nextHop: 0, hops: [] };
}

/** Whether the kernel treats them as one route. */
function isOneRoute(routes: readonly Route[]): boolean {
  return routes.length === 1 ? routes[0]?.identity !== DOUBT : routes.every(({ sibling }) => sibling);
}

/** `given` are of one rank. A notification that comes after a dump has shown its result changes nothing. */
export function changed(routes: readonly Route[], change: Change, given: readonly Route[]): Route[] {
  const [first] = given;
  if (first === undefined) return [...routes];
  const others = routes.filter(({ rank }) => rank !== first.rank);
  const peers = routes.filter(({ rank }) => rank === first.rank);
  const without = (gone: readonly Route[]): Route[] =>
    peers.filter((peer) => !gone.some(({ identity }) => identity === peer.identity));
  if (change === "delete") return [...others, ...without(given)];
  if (change === "add") return [...others, ...without(given), ...given];
  // The notification does not say which of several routes was replaced.
  if (change === "replace" && !isOneRoute(peers)) return [...others, doubtAbout(first)];
  return [...others, ...given];
}

/** The one link whose own address the prefix is, or 0. An address of the loopback belongs to all. */
export function ownerOf(routes: readonly Route[]): number {
  const owners = new Set(routes.filter(({ local }) => local).map(({ hops }) => hops[0]?.ifindex));
  const [owner = 0] = owners;
  return owners.size === 1 && owner !== LOOPBACK_IFINDEX ? owner : 0;
}

function hopsOf(id: number, nextHops: ReadonlyMap<number, NextHopObject>): Hop[] | "ask" | "stack" {
  const object = nextHops.get(id);
  if (object?.kind === "hop") return [object.hop];
  if (object?.kind !== "group") return object?.kind === "stack" ? "stack" : "ask";
  const hops = object.members.flatMap(({ id, weight }) => {
    const member = nextHops.get(id);
    return member?.kind === "hop" ? [{ ...member.hop, weight }] : [];
  });
  return hops.length === object.members.length ? hops : "ask";
}

/** `isHost` says whether an ifindex is a host interface's. */
export function decide(
  routes: readonly Route[],
  nextHops: ReadonlyMap<number, NextHopObject>,
  isHost: (ifindex: number) => boolean,
): Decision {
  if (routes.some(({ table }) => table === Table.local)) return "stack";
  if (routes.some(({ selective }) => selective)) return "ask";
  const lowest = Math.min(...routes.map(({ metric }) => metric));
  const best = routes.filter(({ metric }) => metric === lowest);
  const [first] = best;
  if (first === undefined || !isOneRoute(best) || best.some(({ expires }) => expires)) return "ask";
  // What shows as a blackhole may be a route whose next-hop object was one at the time.
  if (!first.unicast) return first.nextHop === 0 ? "stack" : "ask";
  const all = first.nextHop === 0 ? best.flatMap(({ hops }) => hops) : hopsOf(first.nextHop, nextHops);
  if (typeof all === "string") return all;
  const hops = all.filter(({ dead }) => !dead);
  const usable = hops.filter(({ ifindex, encapsulates }) => isHost(ifindex) && !encapsulates);
  if (hops.length > 0 && usable.length === 0) return "stack";
  if (hops.length === 0 || usable.length < hops.length) return "ask";
  if (hops.length > 1 && hops.some(({ gateway }) => gateway === "")) return "ask";
  // In an order of their own, so that a flow's next hop does not depend on the order of the notifications.
  hops.sort((a, b) => a.ifindex - b.ifindex || Number(a.gateway > b.gateway) - Number(a.gateway < b.gateway));
  return { hops, mtu: Math.min(...best.map(({ mtu }) => mtu || Infinity)) };
}
