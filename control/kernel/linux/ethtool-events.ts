/** Notices what `ethtool -K` and `ethtool --set-priv-flags` change. */
import { GENERIC_HEADER, genericFamily } from "./generic-netlink.js";
import type { Closable } from "./native.js";
import { attributes } from "./netlink-message.js";
import { subscribe } from "./netlink.js";

/** ETHTOOL_MSG_FEATURES_NTF and ETHTOOL_MSG_PRIVFLAGS_NTF. */
const Notification = { features: 13, privateFlags: 15 } as const;
const HEADER = 1;
const HEADER_IFINDEX = 1;

/** Null on a kernel without ethtool's netlink. */
export function ethtoolGroup(): number | null {
  return genericFamily("ethtool")?.groups.get("monitor") ?? null;
}

/** Reports the interfaces whose offloads or private flags changed, or "any" after an overrun. */
export function watchEthtool(group: number, onChange: (ifindexes: number[] | "any") => void): Closable {
  // The kernel also announces private flags whenever the ioctl reads them, as the answer to a change does.
  const lastFlags = new Map<number, string>();
  const changed = (payload: Buffer): number[] => {
    const header = attributes(payload.subarray(GENERIC_HEADER)).get(HEADER);
    const ifindex = attributes(header).get(HEADER_IFINDEX)?.readUInt32LE(0);
    if (ifindex === undefined) return [];
    if (payload[0] === Notification.features) return [ifindex];
    if (payload[0] !== Notification.privateFlags || lastFlags.get(ifindex) === payload.toString("hex"))
      return [];
    lastFlags.set(ifindex, payload.toString("hex"));
    return [ifindex];
  };
  return subscribe({
    protocol: "generic",
    groups: [group],
    onMessages: (messages) => onChange(messages.flatMap(({ payload }) => changed(payload))),
    onOverrun: () => onChange("any"),
  });
}
