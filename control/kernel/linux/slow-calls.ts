/**
 * The calls that can wait: for the kernel's network lock (RTNL), which any NIC's reset holds for up to seconds, or
 * for an RCU grace period. A running daemon makes them only through jobs.ts. Arguments and results are plain data.
 */
import { listAddresses } from "./addresses.js";
import { setAdminState } from "./admin-state.js";
import {
  attachTc,
  attachTracepoint,
  attachXdp,
  createTcHook,
  destroyTcHook,
  detachTc,
  detachXdp,
  queryTc,
} from "./bpf-hooks.js";
import { BpfMap } from "./bpf-map.js";
import { loadObject } from "./bpf-program.js";
import { darken, relight } from "./dark-links.js";
import { type DcbChange, type DcbState, readDcb, takeOverDcbx, writeDcb } from "./dcbnl.js";
import { messageOf } from "./errors.js";
import { ethtoolGroup } from "./ethtool-events.js";
import { getFeatures, linkSpeed, readNic, setFeatures } from "./ethtool.js";
import * as fabricCalls from "./fabric-calls.js";
import { createVeth, deleteLink, getLink, type Link, listLinks, setLink } from "./links.js";
import { listNeighbours, offerNeighbours, useNeighbours } from "./neighbours.js";
import { sharedNetlink } from "./netlink.js";
import { setGroup } from "./packet-socket.js";
import { ROUTER_CALLS } from "./router-calls.js";
import { xdpFeatures } from "./xdp-features.js";

/** Milliseconds. */
const LONGEST_BATCH = 20;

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

function activeFeatures(name: string, among: readonly string[]): string[] {
  const features = getFeatures(name);
  return among.filter((feature) => features.get(feature)?.active);
}

/** For a map of maps or of programs, whose every change waits for the programs that are running. Null deletes. */
function setInnerMap(outer: number, key: Buffer, inner: Buffer | null): void {
  if (inner === null) new BpfMap(outer).delete(key);
  else new BpfMap(outer).update(key, inner);
}

/** Makes the calls in order, but stops early when they are slow, so that other jobs get their turn. */
function several(calls: readonly { name: string; args: unknown[] }[]): Outcome[] {
  const end = performance.now() + LONGEST_BATCH;
  const outcomes: Outcome[] = [];
  for (const call of calls) {
    outcomes.push(outcomeOf(call as SlowCall));
    if (performance.now() > end) break;
  }
  return outcomes;
}

const SLOW_CALLS = {
  ...fabricCalls,
  ...ROUTER_CALLS,
  activeFeatures,
  attachTc,
  attachTracepoint,
  attachXdp,
  createTcHook,
  createVeth,
  darken,
  deleteLink,
  destroyTcHook,
  detachTc,
  detachXdp,
  ethtoolGroup,
  getLink,
  listAddresses,
  listLinks,
  listNeighbours,
  loadObject,
  offerNeighbours,
  queryTc,
  readLinks,
  readNic,
  relight,
  setAdminState,
  setFeatures,
  setGroup,
  setInnerMap,
  setLink,
  several,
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

export function outcomeOf({ name, args }: SlowCall): Outcome {
  try {
    return { value: (SLOW_CALLS[name] as (...args: unknown[]) => unknown)(...args) };
  } catch (error) {
    return { error: { message: messageOf(error), code: (error as NodeJS.ErrnoException).code } };
  }
}
