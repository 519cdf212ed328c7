/** Notices what `ethtool -K` and `ethtool --set-priv-flags` change. */
import { GENERIC_HEADER, genericFamily } from "./generic-netlink.js";
import type { Closable } from "./native.js";
import { attributes } from "./netlink-message.js";
import { subscribe } from "./netlink.js";

/** ETHTOOL_MSG_FEATURES_NTF and ETHTOOL_MSG_PRIVFLAGS_NTF. */
const NOTIFICATIONS = [13, 15];
const HEADER = 1;
const HEADER_IFINDEX = 1;

/** Null on a kernel without ethtool's netlink. */
export function ethtoolGroup(): number | null {
  return genericFamily("ethtool")?.groups.get("monitor") ?? null;
}

/** Reports the interfaces whose offloads or private flags changed, or "any" after an overrun. */
export function watchEthtool(group: number, onChange: (ifindexes: number[] | "any") => void): Closable {
  const ifindexOf = (payload: Buffer): number | undefined => {
    if (!NOTIFICATIONS.includes(payload.readUInt8(0))) return undefined;
    const header = attributes(payload.subarray(GENERIC_HEADER)).get(HEADER);
    return attributes(header).get(HEADER_IFINDEX)?.readUInt32LE(0);
  };
  return subscribe({
    protocol: "generic",
    groups: [group],
    onMessages: (messages) => onChange(messages.flatMap(({ payload }) => ifindexOf(payload) ?? [])),
    onOverrun: () => onChange("any"),
  });
}
