/** Whether XDP may send frames to an interface. A redirect to one that cannot take it vanishes uncounted. */
import { call, type Job } from "../linux/jobs.js";
import type { Link } from "../linux/links.js";
import type { Ingress } from "./hooks.js";

/** For kernels before 6.3, which do not say. */
const DRIVERS_THAT_TRANSMIT = [
  "bnxt_en",
  "ena",
  "i40e",
  "ice",
  "igb",
  "igc",
  "ixgbe",
  "mlx5_core",
  "sfc",
  "virtio_net",
];
/** A frame up to this long is in one buffer on every driver. */
const SINGLE_BUFFER = 2048;

export type EgressPath = { xdp: true; longestFrame: number } | { xdp: false; reason: string };

export function* egressPath(link: Link, ingress: Ingress, forced: boolean): Job<EgressPath> {
  // Most drivers set up their XDP transmit queues only while they run a program.
  if (ingress.reason !== null) return { xdp: false, reason: ingress.reason };
  const features = yield* call("xdpFeatures", link.ifindex);
  const veth = link.kind === "veth";
  const driver = features === null ? yield* call("driverName", link.name) : null;
  if (features?.ndoXmit ?? (forced || DRIVERS_THAT_TRANSMIT.includes(driver ?? ""))) {
    return { xdp: true, longestFrame: features?.ndoXmitScatterGather === true ? Infinity : SINGLE_BUFFER };
  }
  if (features === null) {
    const remedy = `set interfaces.${link.name}.path to xdp if it does`;
    return { xdp: false, reason: `this kernel does not say whether it takes frames from XDP: ${remedy}` };
  }
  const reason = veth
    ? "the far end of this veth takes no frames from XDP: turn GRO on there, while it is up"
    : "its driver takes no frames from XDP";
  return { xdp: false, reason };
}
