/** Puts the programs on one interface and takes them off again, with the settings that they need. */
import type { TcFilter } from "../linux/bpf-hooks.js";
import { BpfMap } from "../linux/bpf-map.js";
import { programInfoById } from "../linux/bpf-program.js";
import { u32 } from "../linux/bytes.js";
import { messageOf, unless } from "../linux/errors.js";
import type { Nic } from "../linux/ethtool.js";
import { call, type Job } from "../linux/jobs.js";
import type { Link } from "../linux/links.js";
import { explainXdpRefusal, traitsOf, xdpObstacle } from "../nics/drivers.js";
import { Change, featureBits, featuresIn, unwantedFeatures } from "./changes.js";
import { Place } from "./layout.js";
import type { Programs } from "./programs.js";

/** How an interface takes frames in. `reason` says why not by native XDP. */
export interface Ingress {
  mode: "xdp" | "tc";
  reason: string | null;
}

/** After the user's own filters, which tc numbers from 49152 down. */
const filterOn = (ifindex: number): TcFilter => ({
  ifindex,
  direction: "ingress",
  handle: 0x786c,
  priority: 50000,
});

const switched = (names: string[], on: boolean): Record<string, boolean> =>
  Object.fromEntries(names.map((name) => [name, on]));

/** An xlag program whose lease has run out was left by a daemon whose pins are lost. */
function isAbandoned(programId: number): boolean {
  const info = unless(["EPERM"], () => programInfoById(programId));
  if (info?.name.startsWith("xlag_") !== true) return false;
  // The stub has no lease. The tc program beside it has.
  if (info.name === "xlag_stub") return true;
  return info.mapIds.some((id) => {
    const map = BpfMap.byId(id);
    const state = map?.info.name === "xlag_state" ? map.lookup(u32(0)) : null;
    map?.close();
    return state !== null && Place.of("state", state).field("lease_until").wide < process.hrtime.bigint();
  });
}

export class Hooks {
  constructor(private readonly programs: Programs) {}

  /** Why xlag may not take the interface, if it may not. */
  *conflict(link: Link): Job<string | null> {
    const { name } = link;
    const foreign = (id: number | null): boolean =>
      id !== null && !this.programs.owns(id) && !isAbandoned(id);
    if (!link.ethernet) return `${name} is not an Ethernet interface`;
    // A VRF only routes; it takes no frames from its members ahead of the stack.
    if (link.master !== null && link.masterKind !== "vrf") {
      return `${name} belongs to a ${link.masterKind ?? "master device"}: release it with "ip link set dev ${name} nomaster"`;
    }
    if (foreign(link.xdp?.programId ?? null)) {
      return `${name} already runs another XDP program: stop its owner, or remove it with "ip link set dev ${name} xdp off"`;
    }
    return foreign(yield* call("queryTc", filterOn(link.ifindex)))
      ? `${name} belongs to another xlag: stop that one first`
      : null;
  }

  /** `record` is told of each change before it is made, so that a crash leaves nothing unrecorded. */
  *prepare(link: Link, peerLink: boolean, record: (change: number) => void): Job {
    const on = yield* call("activeFeatures", link.name, unwantedFeatures(link.kind === "veth", peerLink));
    record(featureBits(on) | (link.promiscuous ? 0 : Change.promiscuous));
    if (on.length > 0) yield* call("setFeatures", link.name, switched(on, false));
    if (!link.promiscuous) yield* call("setLink", link.ifindex, { promiscuous: true });
  }

  /** Replaces an earlier build atomically. */
  *attachTc(ifindex: number, record: (change: number) => void): Job {
    if ((yield* call("queryTc", filterOn(ifindex))) === this.programs.ids.tc) return;
    if (yield* call("createTcHook", ifindex)) record(Change.createdQdisc);
    yield* call("attachTc", filterOn(ifindex), this.programs.fds.tc);
  }

  /** Native XDP, if it can be had. Generic XDP would only be a slower way to do what tc does. */
  *attachXdp(link: Link, nic: Nic, tcOnly: boolean): Job<Ingress> {
    const { name, ifindex, xdp } = link;
    if (tcOnly) return yield* this.stayInTc(link, "its configuration says path: tc");
    const obstacle = xdpObstacle(nic, name);
    if (obstacle !== null) return yield* this.stayInTc(link, obstacle);
    if (xdp === null && (yield* call("activeFeatures", name, ["rx-vlan-hw-parse"])).length > 0)
      return yield* this.stayInTc(link, "its driver cannot stop removing VLAN tags, which XDP must see");
    try {
      const { ids, fds, stub } = this.programs;
      const program = traitsOf(nic).reopens ? stub : { id: ids.xdp, fd: fds.xdp };
      if (program === stub) yield* call("setInnerMap", stub.target.fd, u32(0), u32(fds.xdp));
      if (xdp?.programId !== program.id)
        yield* call("attachXdp", ifindex, program.fd, "native", xdp === null ? "nothing" : "any");
      return { mode: "xdp", reason: null };
    } catch (error) {
      return yield* this.stayInTc(link, explainXdpRefusal(nic, link, messageOf(error)));
    }
  }

  *release({ name, ifindex, xdp }: Link, changes: number): Job {
    if (xdp !== null && this.programs.owns(xdp.programId)) yield* call("detachXdp", ifindex, "native");
    yield* call("detachTc", filterOn(ifindex));
    if (changes & Change.createdQdisc) yield* call("destroyTcHook", ifindex);
    if (changes & Change.promiscuous) yield* call("setLink", ifindex, { promiscuous: false });
    const features = featuresIn(changes);
    if (features.length > 0) yield* call("setFeatures", name, switched(features, true));
  }

  private *stayInTc({ ifindex, xdp }: Link, reason: string): Job<Ingress> {
    if (xdp !== null) yield* call("detachXdp", ifindex, "native");
    return { mode: "tc", reason };
  }
}
