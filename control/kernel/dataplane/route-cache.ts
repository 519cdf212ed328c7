/** Provides the cache of bpf/routing/next_hop.h, and the netlink socket on which bpf/routing/route_changes.h outdates it. */
import { BpfMap, MapType } from "../linux/bpf-map.js";
import { u32 } from "../linux/bytes.js";
import { messageOf } from "../linux/errors.js";
import { call, type Job } from "../linux/jobs.js";
import { Netlink } from "../linux/netlink.js";
import { attachProgram } from "../linux/socket.js";
import { constant, structType } from "./layout.js";
import type { Programs } from "./programs.js";

/** The RTNLGRP groups of all that the kernel's choice of a next hop depends on. */
const GROUPS = {
  link: 1,
  neighbour: 3,
  ipv4Address: 5,
  ipv4Route: 7,
  ipv4Rule: 8,
  ipv6Address: 9,
  ipv6Route: 11,
  ipv6Rule: 19,
  ipv4Settings: 24,
  ipv6Settings: 25,
  nextHop: 32,
};
const ONLY_KEY = u32(0);

export class RouteCache {
  private socket: Netlink | null = null;

  constructor(
    private readonly programs: Programs,
    private readonly warn: (message: string) => void,
  ) {}

  /** Adding or removing the cache waits for the kernel, so one that an earlier daemon left is kept. */
  *enable(wanted: boolean): Job {
    const { routes } = this.programs.maps;
    const present = routes.lookup(ONLY_KEY) !== null;
    try {
      if (wanted) {
        this.socket ??= this.listen();
        if (!present) yield* this.create();
        return;
      }
    } catch (error) {
      this.warn(`next hops are not cached: ${messageOf(error)}`);
    }
    if (present) yield* call("setInnerMap", routes.fd, ONLY_KEY, null);
    this.close();
  }

  close(): void {
    this.socket?.close();
    this.socket = null;
  }

  private listen(): Netlink {
    const socket = new Netlink("route");
    attachProgram(socket.fd, this.programs.fds.watch);
    socket.join(Object.values(GROUPS));
    // Anything may have changed while nobody listened.
    this.programs.state.field("route_changes").at(constant("SCOPE_EVERYTHING")).wide =
      process.hrtime.bigint();
    return socket;
  }

  private *create(): Job {
    const cache = BpfMap.create("xlag_next_hops", {
      type: MapType.perCpuArray,
      keySize: ONLY_KEY.length,
      valueSize: structType("cached_route").size * constant("ROUTES_PER_PAGE"),
      maxEntries: constant("ROUTE_PAGES"),
      flags: 0,
    });
    try {
      yield* call("setInnerMap", this.programs.maps.routes.fd, ONLY_KEY, u32(cache.fd));
    } finally {
      cache.close();
    }
  }
}
