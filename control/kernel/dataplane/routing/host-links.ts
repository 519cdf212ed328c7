/** Which table serves the packets of each host interface, and the rest of what XDP needs to know about it. */
import { u32 } from "../../linux/bytes.js";
import { unless } from "../../linux/errors.js";
import type { Netlink } from "../../linux/netlink.js";
import {
  decodeRoutingLink,
  LINK_HEADER,
  LinkMessage,
  readSetting,
  type RoutingLink,
} from "../../linux/route-context.js";
import { AddressFamily, decodeRule, type Rule, RuleMessage, Table } from "../../linux/route-messages.js";
import type { Place } from "../layout.js";
import type { TableName, Tables } from "./tables.js";

export const FAMILIES = ["ipv4", "ipv6"] as const;
type Family = (typeof FAMILIES)[number];
const FAMILY_NAMES = { ipv4: "IPv4", ipv6: "IPv6" } as const;
const LAST_KNOWN_HASH_POLICY = 1;
const ONLY_MAIN: Rule[] = [{ priority: 0, table: Table.main, byMark: false }];

/** The table that a packet is looked up in, or why the rules do not come down to one. */
export function tableFor(rules: readonly Rule[], master: RoutingLink["master"]): number | string {
  if (master === "other") return "it is a port of a bridge or a bond";
  for (const { priority, table } of rules) {
    if (table === Table.main) return table;
    if (table === "vrf" && master !== "none") return master;
    if (table !== "vrf" && table !== Table.local) return `there is a policy rule, at priority ${priority}`;
  }
  return "no rule leads to the main table";
}

/** From now on XDP asks the kernel about every packet. */
export function shutLinks(mirror: Place): void {
  mirror.field("links").bytes.fill(0);
}

export class HostLinks {
  /** What XDP asks the kernel about, in words. */
  exceptions: string[] = [];
  private readonly links = new Map<number, RoutingLink>();
  private readonly rules: Record<Family, Rule[]> = { ipv4: [], ipv6: [] };

  constructor(
    private readonly socket: Netlink,
    private readonly names: ReadonlySet<string>,
    /** The settings of bpf/routing/connection.h, if XDP follows connections. */
    private readonly firewall: Place | null,
  ) {
    for (const { payload } of socket.dump(LinkMessage.get, [Buffer.alloc(LINK_HEADER)]))
      this.note(payload, false);
  }

  readonly isHost = (ifindex: number): boolean => this.names.has(this.links.get(ifindex)?.name ?? "");

  /** Takes in a message about a link. Returns the link if its routes may have changed unannounced. */
  note(payload: Buffer, deleted: boolean): (RoutingLink & { host: boolean }) | null {
    const link = decodeRoutingLink(payload);
    if (link === null) return null;
    const [before, wasHost] = [this.links.get(link.ifindex), this.isHost(link.ifindex)];
    if (deleted) this.links.delete(link.ifindex);
    else this.links.set(link.ifindex, link);
    const host = this.isHost(link.ifindex);
    return deleted || before?.condition !== link.condition || host !== wasHost
      ? { ...link, host: host || wasHost }
      : null;
  }

  readRules(): void {
    for (const family of FAMILIES) {
      const dump = unless(["EAFNOSUPPORT", "EOPNOTSUPP"], () =>
        this.socket.dump(RuleMessage.get, [u32(AddressFamily[family], 0, 0)]),
      );
      this.rules[family] = dump?.map(({ payload }) => decodeRule(payload)) ?? ONLY_MAIN;
      if (this.firewall !== null)
        this.firewall.field("routes_unmarked").at(FAMILIES.indexOf(family)).value = Number(
          !this.dependsOnMarks(family),
        );
    }
  }

  tablesInUse(): TableName[] {
    return FAMILIES.flatMap((family) => {
      const tables = new Set(this.hosts().map(({ master }) => tableFor(this.rules[family], master)));
      return [...tables].flatMap((table) =>
        typeof table === "number" ? [{ ipv6: family === "ipv6", table }] : [],
      );
    });
  }

  /** Reads the settings too, not all of which the kernel announces. */
  write(tables: Tables): void {
    const { layout, mirror } = tables.memory;
    const exceptions = new Set<string>();
    const policies = { ipv4: 0, ipv6: 0 };
    for (const family of FAMILIES) {
      policies[family] = readSetting(`${family}/fib_multipath_hash_policy`) ?? 0;
      if (policies[family] > LAST_KNOWN_HASH_POLICY)
        exceptions.add(
          `${FAMILY_NAMES[family]} multipath routes: fib_multipath_hash_policy is ${policies[family]}`,
        );
    }
    const routesIpv6 = readSetting("ipv6/conf/all/forwarding");
    for (const { ifindex, name, mac, mtu, master } of this.hosts()) {
      const place = mirror.field("links").at(ifindex % layout.constant("LINK_SLOTS"));
      if (![0, ifindex].includes(place.get("ifindex"))) {
        exceptions.add(`${name}: another host interface has its place in the mirror`);
        continue;
      }
      place.setMac("mac", mac);
      FAMILIES.forEach((family, index) => {
        const ipv6 = family === "ipv6";
        const table = tableFor(this.rules[family], master);
        if (this.dependsOnMarks(family))
          exceptions.add(
            `${FAMILY_NAMES[family]}: a policy rule matches fwmark, so no connection is offloaded`,
          );
        else if (typeof table === "string")
          exceptions.add(`${master === "other" ? name : FAMILY_NAMES[family]}: ${table}`);
        const forwards = (!ipv6 || routesIpv6) && readSetting(`${family}/conf/${name}/forwarding`);
        const mirrored = tables.mirrored.find((each) => each.ipv6 === ipv6 && each.table === table);
        place
          .field("families")
          .at(index)
          .set({
            mtu: ipv6 && routesIpv6 ? (readSetting(`ipv6/conf/${name}/mtu`) ?? mtu) : mtu,
            hash_policy: policies[family],
            neighbours: tables.neighbours.trieOf(ifindex, ipv6).root,
            routes: forwards ? (mirrored?.trie.root ?? 0) : 0,
          });
      });
      place.set({ ifindex });
    }
    this.exceptions = [...exceptions];
  }

  /** Neither the mirror nor bpf_fib_lookup knows the mark that the ruleset would give a packet. */
  private dependsOnMarks(family: Family): boolean {
    return this.firewall !== null && this.rules[family].some(({ byMark }) => byMark);
  }

  private hosts(): RoutingLink[] {
    return [...this.links.values()].filter(({ name }) => this.names.has(name));
  }
}
