/** Whether XDP may send frames to an interface. A redirect to one that cannot take it vanishes uncounted. */
import { ETHERNET_HEADER, VLAN_TAG } from "../../base/wire/ethernet.js";
import type { Nic } from "../linux/ethtool.js";
import { call, type Job } from "../linux/jobs.js";
import type { Link } from "../linux/links.js";
import type { Advice } from "../nics/advice.js";
import { traitsOf } from "../nics/drivers.js";
import type { Ingress } from "./hooks.js";

/** A frame up to this long is in one buffer on every driver. */
const SINGLE_BUFFER = 2048;

export type EgressPath = { xdp: true; longestFrame: number } | { xdp: false; reason: string };

export function longFramesAdvice(name: string, limit: number): Advice {
  return {
    code: "long-frames",
    problem: `frames longer than ${limit} octets leave it by tc, because XDP cannot be sure to send them whole`,
    remedy: `lower interfaces.${name}.mtu to ${limit - ETHERNET_HEADER - VLAN_TAG} if their speed matters`,
  };
}

export function* egressPath(link: Link, nic: Nic, ingress: Ingress, forced: boolean): Job<EgressPath> {
  // Most drivers set up their XDP transmit queues only while they run a program.
  if (ingress.reason !== null) return { xdp: false, reason: ingress.reason };
  const features = yield* call("xdpFeatures", link.ifindex);
  const { transmits = false, truncates = false } = traitsOf(nic);
  if (features?.ndoXmit ?? (forced || transmits)) {
    const gathers = features?.ndoXmitScatterGather === true && !truncates;
    return { xdp: true, longestFrame: gathers ? Infinity : SINGLE_BUFFER };
  }
  if (features === null) {
    const remedy = `set interfaces.${link.name}.path to xdp if it does`;
    return { xdp: false, reason: `this kernel does not say whether it takes frames from XDP: ${remedy}` };
  }
  const reason =
    link.kind === "veth"
      ? "the far end of this veth takes no frames from XDP: turn GRO on there, while it is up"
      : "its driver takes no frames from XDP";
  return { xdp: false, reason };
}
