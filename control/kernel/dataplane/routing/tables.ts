/** The mirror of the routing tables that host interfaces use. */
import type { RouteReader } from "../../linux/route-stream.js";
import { type Route, Table } from "../../linux/route-messages.js";
import type { Memory } from "./memory.js";
import { Neighbours } from "./neighbours.js";
import { NodeWriter } from "./node-writer.js";
import { type Change, changed, doubtAbout } from "./route-sets.js";
import { Targets } from "./targets.js";
import { Trie } from "./trie.js";

export type Prefix = Pick<RouteReader, "ipv6" | "address" | "length">;
export type PrefixRoutes = Prefix & Pick<RouteReader, "routes">;

export interface TableName {
  ipv6: boolean;
  table: number;
}

export interface MirroredTable extends TableName {
  trie: Trie;
  prefixes: number;
}

const IPV4_LOOPBACK = 127;
const IPV6_FIRST_SPECIAL = 0xfe;

/** XDP leaves loopback, link-local and multicast destinations to the kernel before it looks anything up. */
function isSpecial({ ipv6, address, length }: Prefix): boolean {
  const first = address[0] ?? 0;
  return length >= 8 && (ipv6 ? first >= IPV6_FIRST_SPECIAL : first === IPV4_LOOPBACK);
}

function liesWithin(inner: Prefix, outer: Prefix): boolean {
  if (inner.ipv6 !== outer.ipv6 || inner.length <= outer.length) return false;
  return outer.address.every((octet, at) => {
    const bits = Math.min(8, Math.max(0, outer.length - 8 * at));
    return (octet ^ (inner.address[at] ?? 0)) >> (8 - bits) === 0;
  });
}

/** Whether it gives this machine a whole range of addresses. That outranks even longer prefixes in other tables. */
export function isLocalRange(news: PrefixRoutes): boolean {
  return news.routes[0]?.table === Table.local && news.length < (news.ipv6 ? 128 : 32) && !isSpecial(news);
}

export class Tables {
  readonly neighbours: Neighbours;
  readonly targets: Targets;
  readonly mirrored: MirroredTable[];
  private readonly localRanges: Prefix[] = [];
  /**
   * While notifications are replayed over a dump: the ranks in which one has replaced another route. If that route
   * was younger than the notification, it is still there.
   */
  private displaced: Set<string> | null = new Set();

  constructor(
    readonly memory: Memory,
    names: readonly TableName[],
    isHost: (ifindex: number) => boolean,
  ) {
    const writer = new NodeWriter(memory);
    this.neighbours = new Neighbours(memory, writer);
    this.targets = new Targets(memory, this.neighbours, isHost);
    this.mirrored = names.map((name) => ({ ...name, trie: new Trie(memory, writer), prefixes: 0 }));
  }

  /** The kernel looks in the local table first, so its routes go into all. Its ranges must come before other routes. */
  change(news: PrefixRoutes, change: Change): void {
    const number = news.routes[0]?.table;
    if (isSpecial(news)) return;
    if (isLocalRange(news))
      this.localRanges.push({ ipv6: news.ipv6, address: news.address.slice(), length: news.length });
    const shadowed = this.localRanges.some((range) => liesWithin(news, range));
    const given = shadowed ? news.routes.map((route) => ({ ...route, selective: true })) : news.routes;
    for (const table of this.mirrored) {
      if (table.ipv6 === news.ipv6 && (number === table.table || number === Table.local))
        this.changeIn(table, news, given, change);
    }
  }

  /** From now on each notification is younger than all that the tables hold. */
  endReplay(): void {
    this.displaced = null;
  }

  flush(): void {
    this.targets.flush();
    this.neighbours.flush();
    for (const { trie } of this.mirrored) trie.flush();
  }

  private changeIn(table: MirroredTable, prefix: Prefix, given: readonly Route[], change: Change): void {
    const before = table.trie.get(prefix.address, prefix.length);
    if (before === 0 && change === "delete") return;
    const old = this.targets.routesOf(before);
    let routes = before === 0 ? given : changed(old, change, given);
    const [first] = given;
    if (first !== undefined && before !== 0 && this.isInDoubt(prefix, first, change, old, routes))
      routes = changed(routes, "add", [doubtAbout(first)]);
    const after = routes.length === 0 ? 0 : this.targets.hold(routes);
    if (after !== before) table.trie.set(prefix.address, prefix.length, after);
    this.targets.release(before);
    table.prefixes += Number(after !== 0) - Number(before !== 0);
  }

  /** Whether the kernel may now have other routes of this rank than the mirror. */
  private isInDoubt(
    prefix: Prefix,
    route: Route,
    change: Change,
    old: readonly Route[],
    now: readonly Route[],
  ): boolean {
    if (this.displaced === null)
      return change === "delete" && now.length === old.length && old.some(({ rank }) => rank === route.rank);
    const key = `${prefix.address.join()}/${prefix.length} ${route.rank}`;
    if (change === "create") this.displaced.delete(key);
    if (change === "replace" && old.some((each) => !now.some(({ identity }) => identity === each.identity)))
      this.displaced.add(key);
    return change === "delete" && this.displaced.has(key);
  }
}
