/** What a driver can do in XDP, from the "netdev" generic netlink family of Linux 6.3 and later. */
import { u32 } from "./bytes.js";
import { unless } from "./errors.js";
import { GENERIC_HEADER, genericFamily, genericHeader } from "./generic-netlink.js";
import type { Closable } from "./native.js";
import { attribute, attributes } from "./netlink-message.js";
import { sharedNetlink, subscribe } from "./netlink.js";

const Netdev = { get: 1, ifindex: 1, xdpFeatures: 3 } as const;

export interface XdpFeatures {
  basic: boolean;
  redirect: boolean;
  /** Frames can be redirected to it. For a veth, that follows the state of the far end. */
  ndoXmit: boolean;
  /** The same two, for frames that span several buffers. */
  rxScatterGather: boolean;
  ndoXmitScatterGather: boolean;
}

/** Null if the kernel is too old to say, or the interface is gone. */
export function xdpFeatures(ifindex: number): XdpFeatures | null {
  const id = genericFamily("netdev")?.id;
  if (id === undefined) return null;
  const query = [genericHeader(Netdev.get), attribute(Netdev.ifindex, u32(ifindex))];
  const reply = unless(["ENODEV"], () => sharedNetlink("generic").request(id, query))?.[0];
  const bits = attributes(reply?.payload.subarray(GENERIC_HEADER)).get(Netdev.xdpFeatures)?.readUInt32LE(0);
  if (bits === undefined) return null;
  return {
    basic: (bits & 0x01) !== 0,
    redirect: (bits & 0x02) !== 0,
    ndoXmit: (bits & 0x04) !== 0,
    rxScatterGather: (bits & 0x20) !== 0,
    ndoXmitScatterGather: (bits & 0x40) !== 0,
  };
}

/** Reports the interfaces whose features changed, or "any" after an overrun. Null on an older kernel. */
export function watchXdpFeatures(onChange: (ifindexes: number[] | "any") => void): Closable | null {
  const group = genericFamily("netdev")?.groups.get("mgmt");
  if (group === undefined) return null;
  const ifindexOf = (payload: Buffer): number | undefined =>
    attributes(payload.subarray(GENERIC_HEADER)).get(Netdev.ifindex)?.readUInt32LE(0);
  return subscribe({
    protocol: "generic",
    groups: [group],
    onMessages: (messages) => onChange(messages.flatMap(({ payload }) => ifindexOf(payload) ?? [])),
    onOverrun: () => onChange("any"),
  });
}
