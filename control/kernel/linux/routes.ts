/** The kernel's routing tables, over rtnetlink. */
import { u32 } from "./bytes.js";
import { aligned, attributes } from "./netlink-message.js";
import { sharedNetlink } from "./netlink.js";
import { ROUTE_HEADER, RouteAttribute, RouteMessage } from "./route-messages.js";

const PROTOCOL_OFFSET = 5;
const RTPROT_KERNEL = 2;
/** The size of a struct rtnexthop, which starts with its length and ends with its ifindex. */
const NEXT_HOP = 8;

/** The interfaces of all routes but those that the kernel makes for an interface's own addresses. */
export function routedInterfaces(): Set<number> {
  const ifindexes = new Set<number>();
  for (const { payload } of sharedNetlink("route").dump(RouteMessage.get, [u32(0, 0, 0)])) {
    if (payload.readUInt8(PROTOCOL_OFFSET) === RTPROT_KERNEL) continue;
    const found = attributes(payload.subarray(ROUTE_HEADER));
    ifindexes.add(found.get(RouteAttribute.interface)?.readUInt32LE(0) ?? 0);
    const hops = found.get(RouteAttribute.multipath) ?? Buffer.alloc(0);
    for (let at = 0; at + NEXT_HOP <= hops.length; at += Math.max(aligned(hops.readUInt16LE(at)), NEXT_HOP))
      ifindexes.add(hops.readUInt32LE(at + 4));
  }
  return ifindexes;
}
