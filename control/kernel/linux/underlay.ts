/** Whether the kernel's IPv4 routes lead to remote tunnel endpoints. */
import { addressToOctets } from "../../base/wire/ip-address.js";
import { u32 } from "./bytes.js";
import { unless } from "./errors.js";
import { getLink } from "./links.js";
import type { Closable } from "./native.js";
import { attribute, attributes } from "./netlink-message.js";
import { sharedNetlink, subscribe } from "./netlink.js";

const RTM_GETROUTE = 26;
const Rta = { destination: 1, source: 2, interface: 4 } as const;
const Group = { routes: 7, nextHops: 32 } as const;
const HEADER = 12;
/** A struct rtmsg for IPv4, with a whole destination and source. */
const QUESTION = Buffer.concat([Buffer.of(2, 32, 32)], HEADER);
/** How the kernel says that there is no route, or one that refuses. */
const NO_ROUTE = ["ENETUNREACH", "EHOSTUNREACH", "EACCES", "EINVAL"];

/** Whether packets from `source` to any of the endpoints would leave by one of these interfaces. */
export function reachesAny(
  source: string,
  endpoints: readonly string[],
  uplinks: readonly string[],
): boolean {
  const ways = uplinks.flatMap((name) => getLink(name)?.ifindex ?? []).map((ifindex) => u32(ifindex));
  return endpoints.some((endpoint) => {
    const ends = [
      attribute(Rta.destination, addressToOctets(endpoint)),
      attribute(Rta.source, addressToOctets(source)),
    ];
    const [route] =
      unless(NO_ROUTE, () => sharedNetlink("route").request(RTM_GETROUTE, [QUESTION, ...ends])) ?? [];
    const way = attributes(route?.payload.subarray(HEADER)).get(Rta.interface);
    return way !== undefined && ways.some((each) => each.equals(way));
  });
}

/** Calls back when a route may have changed. The kernel does not announce those that go with a link or an address. */
export function watchIpv4Routes(onChange: () => void): Closable {
  return subscribe({
    protocol: "route",
    groups: Object.values(Group),
    onMessages: onChange,
    onOverrun: onChange,
  });
}
