/** Attaching programs to interfaces. Errors carry the kernel's own explanation when it gives one. */
import { u32 } from "./bytes.js";
import { unless } from "./errors.js";
import { native } from "./native.js";
import { sharedNetlink } from "./netlink.js";

export type XdpMode = "native" | "generic";

const XDP_FLAGS = { generic: 2, native: 4 } as const;
const XDP_FLAGS_UPDATE_IF_NOEXIST = 1;

/**
 * `replace` says what may be there already, to be swapped atomically: nothing (or EBUSY), any program, or
 * the program with that descriptor (or EEXIST).
 */
export function attachXdp(
  ifindex: number,
  programFd: number,
  mode: XdpMode,
  replace: "nothing" | "any" | number = "nothing",
): void {
  const flags = XDP_FLAGS[mode] | (replace === "nothing" ? XDP_FLAGS_UPDATE_IF_NOEXIST : 0);
  native.xdpSet(ifindex, programFd, flags, typeof replace === "number" ? replace : 0);
}

export function detachXdp(ifindex: number, mode: XdpMode): void {
  native.xdpSet(ifindex, -1, XDP_FLAGS[mode], 0);
}

/** The program runs until the returned descriptor is closed. */
export function attachTracepoint(programFd: number): number {
  return native.traceAttach(programFd);
}

export interface TcFilter {
  ifindex: number;
  direction: "ingress" | "egress";
  handle: number;
  priority: number;
}

const TC_POINT = { ingress: 1, egress: 2, both: 3 } as const;
const RTM_GETTFILTER = 46;
const CLSACT_PARENTS = [0xfffffff2, 0xfffffff3];
/** What the kernel says of a missing filter, qdisc or interface. */
const ABSENT = ["ENOENT", "EINVAL", "ENODEV"];

/** Adds the clsact qdisc. False if it was there already. */
export function createTcHook(ifindex: number): boolean {
  return unless(["EEXIST"], () => native.tcCreate(ifindex, TC_POINT.both)) !== null;
}

export function hasTcFilters(ifindex: number): boolean {
  const filtersOf = (parent: number): unknown[] =>
    sharedNetlink("route").dump(RTM_GETTFILTER, [u32(0, ifindex, 0, parent, 0)]);
  return CLSACT_PARENTS.some((parent) => filtersOf(parent).length > 0);
}

/** Removes the clsact qdisc, unless somebody has a filter on it. */
export function destroyTcHook(ifindex: number): void {
  if (!hasTcFilters(ifindex)) unless(ABSENT, () => native.tcDestroy(ifindex, TC_POINT.both));
}

/** Atomically replaces a filter with the same handle and priority. */
export function attachTc({ ifindex, direction, handle, priority }: TcFilter, programFd: number): void {
  native.tcAttach(ifindex, TC_POINT[direction], handle, priority, programFd);
}

/** Does nothing if the filter is not there. */
export function detachTc({ ifindex, direction, handle, priority }: TcFilter): void {
  unless(ABSENT, () => native.tcDetach(ifindex, TC_POINT[direction], handle, priority));
}

/** The id of the filter's program. */
export function queryTc({ ifindex, direction, handle, priority }: TcFilter): number | null {
  return unless(ABSENT, () => native.tcQuery(ifindex, TC_POINT[direction], handle, priority));
}
