/** What rtnetlink says about routes, next-hop objects and rules. Addresses are strings of octets, to serve as keys. */
import { aligned, attributeList, attributes } from "./netlink-message.js";

export const AddressFamily = { ipv4: 2, ipv6: 10 } as const;
export const Table = { default: 253, main: 254, local: 255 } as const;
export const RouteMessage = { new: 24, delete: 25, get: 26 } as const;
export const RuleMessage = { new: 32, delete: 33, get: 34 } as const;
export const NextHopMessage = { new: 104, delete: 105, get: 106 } as const;

export const ROUTE_HEADER = 12;
export const RouteAttribute = {
  destination: 1,
  source: 2,
  interface: 4,
  gateway: 5,
  metric: 6,
  preferredSource: 7,
  metrics: 8,
  multipath: 9,
  realms: 11,
  cacheInfo: 12,
  table: 15,
  via: 18,
  encapsulation: 22,
  nextHop: 30,
} as const;
const NextHopAttribute = {
  id: 1,
  group: 2,
  groupType: 3,
  blackhole: 4,
  interface: 5,
  gateway: 6,
  encapsulation: 8,
  fdb: 11,
} as const;
const RuleAttribute = { priority: 6, suppressPrefix: 14, table: 15, vrf: 19, protocol: 21 } as const;

/** FRA_FWMARK and FRA_FWMASK. */
const MARK_SELECTORS = [10, 16];

const RTAX_MTU = 2;
const RTN_UNICAST = 1;
const RTN_LOCAL = 2;
const RTPROT_RA = 9;
const RTM_F_CLONED = 0x200;
const RTNH_F_DEAD = 1;
const RTNH_F_ONLINK = 4;
const FR_ACT_TO_TBL = 1;
const HOP_HEADER = 8;
const GROUP_MEMBER = 8;
export const NEXT_HOP_HEADER = 8;
const EXPIRY_IN_CACHE_INFO = 8;

export interface Hop {
  ifindex: number;
  /** Empty if the destination is on the link. */
  gateway: string;
  weight: number;
  /** The kernel passes it over. */
  dead: boolean;
  encapsulates: boolean;
}

/** A route without its prefix, which many prefixes can share. */
export interface Route {
  table: number;
  /** Names the routes of a prefix among which one may replace another: the same table, selectors and metric. */
  rank: string;
  /** Tells it from the others of its rank, and stays the same when the kernel changes it without a word. */
  identity: string;
  metric: number;
  unicast: boolean;
  /** It leads to one of this machine's own addresses. */
  local: boolean;
  /** It applies only to some sources or types of service. */
  selective: boolean;
  /** The kernel stops using it some time before it says so. */
  expires: boolean;
  /** One of IPv6's routes that share the load with the others of their kind and rank. */
  sibling: boolean;
  /** 0 if it has none. */
  mtu: number;
  /** The id of its next-hop object, or 0 if it has `hops`. */
  nextHop: number;
  hops: Hop[];
}

/** "stack" is a blackhole or a bridge's, and "resilient" a group whose buckets only the kernel knows. */
export type NextHopObject =
  | { kind: "hop"; hop: Hop }
  | { kind: "group"; members: { id: number; weight: number }[] }
  | { kind: "stack" | "resilient" };

export interface Rule {
  priority: number;
  /** The table in which it looks up every packet, "vrf" for that of the packet's VRF, or null if it does more. */
  table: number | "vrf" | null;
  /** It looks at the mark that netfilter gives a packet. */
  byMark: boolean;
}

type Found = Map<number, Buffer>;
const word = (found: Found, type: number): number => found.get(type)?.readUInt32LE(0) ?? 0;
const octets = (found: Found, type: number, skip = 0): string =>
  found.get(type)?.toString("latin1", skip) ?? "";

/** With what else tells it from another hop. */
function decodeHop(found: Found, ifindex: number, flags: number, weight: number): { hop: Hop; rest: string } {
  const gateway = octets(found, RouteAttribute.gateway) || octets(found, RouteAttribute.via, 2);
  const encapsulation = octets(found, RouteAttribute.encapsulation);
  return {
    hop: { ifindex, gateway, weight, dead: (flags & RTNH_F_DEAD) !== 0, encapsulates: encapsulation !== "" },
    rest: JSON.stringify([ifindex, gateway, encapsulation, word(found, RouteAttribute.realms)]),
  };
}

function decodeHops(found: Found, flags: number): { hop: Hop; rest: string; flags: number }[] {
  const list = found.get(RouteAttribute.multipath);
  if (list === undefined)
    return [{ ...decodeHop(found, word(found, RouteAttribute.interface), flags, 1), flags }];
  const hops = [];
  for (
    let at = 0;
    at + HOP_HEADER <= list.length;
    at += aligned(Math.max(HOP_HEADER, list.readUInt16LE(at)))
  ) {
    const own = attributes(list.subarray(at + HOP_HEADER, at + list.readUInt16LE(at)));
    const [flags, weight] = [list.readUInt8(at + 2), list.readUInt8(at + 3) + 1];
    hops.push({ ...decodeHop(own, list.readInt32LE(at + 4), flags, weight), flags });
  }
  return hops;
}

/** One route, but for IPv6's multipath: there each hop is a route, which comes and goes by itself. */
export function decodeRoutes(payload: Buffer): Route[] {
  const [ipv6, sourceLength, tos] = [payload[0] === AddressFamily.ipv6, payload[2], payload[3]];
  const [protocol, scope, type, flags] = [payload[5], payload[6], payload[7], payload.readUInt32LE(8)];
  if (flags & RTM_F_CLONED) return [];
  const found = attributes(payload.subarray(ROUTE_HEADER));
  const [table, metric] = [word(found, RouteAttribute.table), word(found, RouteAttribute.metric)];
  const common = {
    table,
    rank: JSON.stringify([table, metric, tos, sourceLength, octets(found, RouteAttribute.source)]),
    metric,
    unicast: type === RTN_UNICAST,
    local: type === RTN_LOCAL,
    selective: tos !== 0 || sourceLength !== 0,
    expires: (found.get(RouteAttribute.cacheInfo)?.readInt32LE(EXPIRY_IN_CACHE_INFO) ?? 0) !== 0,
    sibling: false,
    mtu: word(attributes(found.get(RouteAttribute.metrics)), RTAX_MTU),
    nextHop: word(found, RouteAttribute.nextHop),
  };
  const hops = common.nextHop === 0 ? decodeHops(found, flags) : [];
  if (ipv6) {
    if (common.nextHop !== 0) return [{ ...common, identity: String(common.nextHop), hops: [] }];
    return hops.map(({ hop, rest }) => ({
      ...common,
      identity: rest,
      sibling: hop.gateway !== "" && !(protocol === RTPROT_RA && common.expires),
      hops: [hop],
    }));
  }
  // A route shows as a blackhole for as long as its next-hop object is one.
  const way = common.nextHop || [
    type,
    hops.map(({ hop, rest, flags }) => [rest, hop.weight, flags & RTNH_F_ONLINK]),
  ];
  const details = [RouteAttribute.preferredSource, RouteAttribute.metrics].map((each) => octets(found, each));
  return [
    {
      ...common,
      identity: JSON.stringify([protocol, scope, details, way]),
      hops: hops.map(({ hop }) => hop),
    },
  ];
}

export function decodeNextHop(payload: Buffer): { id: number; object: NextHopObject } {
  const found = attributes(payload.subarray(NEXT_HOP_HEADER));
  const [id, group] = [word(found, NextHopAttribute.id), found.get(NextHopAttribute.group)];
  if (found.has(NextHopAttribute.blackhole) || found.has(NextHopAttribute.fdb))
    return { id, object: { kind: "stack" } };
  if (group === undefined) {
    const [ifindex, gateway] = [
      word(found, NextHopAttribute.interface),
      octets(found, NextHopAttribute.gateway),
    ];
    return {
      id,
      object: {
        kind: "hop",
        hop: {
          ifindex,
          gateway,
          weight: 1,
          dead: false,
          encapsulates: found.has(NextHopAttribute.encapsulation),
        },
      },
    };
  }
  if (found.get(NextHopAttribute.groupType)?.readUInt16LE(0)) return { id, object: { kind: "resilient" } };
  const members = Array.from({ length: group.length / GROUP_MEMBER }, (_, index) => ({
    id: group.readUInt32LE(GROUP_MEMBER * index),
    weight: group.readUInt16LE(GROUP_MEMBER * index + 4) + 1,
  }));
  return { id, object: { kind: "group", members } };
}

/** Any attribute that is not known to be harmless counts as a selector, so those of later kernels do too. */
export function decodeRule(payload: Buffer): Rule {
  const list = attributeList(payload.subarray(ROUTE_HEADER));
  const found = new Map(list);
  const harmless: number[] = Object.values(RuleAttribute);
  const plain =
    payload.subarray(1, 4).every((selector) => selector === 0) &&
    payload[7] === FR_ACT_TO_TBL &&
    payload.readUInt32LE(8) === 0 &&
    (found.get(RuleAttribute.suppressPrefix)?.readInt32LE(0) ?? -1) === -1 &&
    list.every(([type]) => harmless.includes(type));
  const table = found.has(RuleAttribute.vrf) ? "vrf" : word(found, RuleAttribute.table);
  return {
    priority: word(found, RuleAttribute.priority),
    table: plain ? table : null,
    byMark: MARK_SELECTORS.some((each) => found.has(each)),
  };
}
