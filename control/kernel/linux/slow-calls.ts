/**
 * The calls that can wait: for the kernel's network lock (RTNL), which any NIC's reset holds for up to seconds, or
 * for an RCU grace period. A running daemon makes them only through jobs.ts. Arguments and results are plain data.
 */
import { listAddresses } from "./addresses.js";
import {
  attachTc,
  attachXdp,
  createTcHook,
  destroyTcHook,
  detachTc,
  detachXdp,
  queryTc,
} from "./bpf-hooks.js";
import { BpfMap } from "./bpf-map.js";
import { darken, relight } from "./dark-links.js";
import { type DcbChange, type DcbState, readDcb, takeOverDcbx, writeDcb } from "./dcbnl.js";
import { driverName, getFeatures, linkSpeed, setFeatures } from "./ethtool.js";
import { createVeth, deleteLink, getLink, type Link, listLinks, setLink } from "./links.js";
import { listNeighbours, offerNeighbours, useNeighbours } from "./neighbours.js";
import { sharedNetlink } from "./netlink.js";
import { setGroup } from "./packet-socket.js";
import { xdpFeatures } from "./xdp-features.js";

export type LinkReading = Link & ReturnType<typeof linkSpeed>;

/** Leaves out those that are absent. */
function readLinks(names: readonly string[]): Map<string, LinkReading> {
  const readings = new Map<string, LinkReading>();
  for (const name of names) {
    const link = getLink(name);
    // The kernel also finds a link by its alternative names, which the data plane does not.
    if (link?.name === name) readings.set(name, { ...link, ...linkSpeed(name) });
  }
  return readings;
}

/** For a map of maps, whose every change waits for the programs that are running. Null deletes. */
function setInnerMap(outer: number, key: Buffer, inner: Buffer | null): void {
  if (inner === null) new BpfMap(outer).delete(key);
  else new BpfMap(outer).update(key, inner);
}

export const SLOW_CALLS = {
  attachTc,
  attachXdp,
  createTcHook,
  createVeth,
  darken,
  deleteLink,
  destroyTcHook,
  detachTc,
  detachXdp,
  driverName,
  getFeatures,
  getLink,
  listAddresses,
  listLinks,
  listNeighbours,
  offerNeighbours,
  queryTc,
  readLinks,
  relight,
  setFeatures,
  setGroup,
  setInnerMap,
  setLink,
  useNeighbours,
  xdpFeatures,
  readDcb: (name: string): DcbState => readDcb(sharedNetlink("route"), name),
  takeOverDcbx: (name: string, state: DcbState): boolean => takeOverDcbx(sharedNetlink("route"), name, state),
  writeDcb: (name: string, change: DcbChange): void => writeDcb(sharedNetlink("route"), name, change),
  /** Returns once the calls before it have. */
  nothing: (): void => undefined,
};

export type SlowCalls = typeof SLOW_CALLS;

export interface SlowCall {
  name: keyof SlowCalls;
  args: unknown[];
}

/** How a call ended, in a form that can pass between threads. */
export type Outcome = { value: unknown } | { error: { message: string; code?: string } };

export function perform({ name, args }: SlowCall): unknown {
  return (SLOW_CALLS[name] as (...args: unknown[]) => unknown)(...args);
}
