/** The IP addresses of interfaces, over rtnetlink. */
import { u32 } from "./bytes.js";
import type { Closable } from "./native.js";
import { attributes } from "./netlink-message.js";
import { sharedNetlink, subscribe } from "./netlink.js";

const RTM_GETADDR = 22;
const Ifa = { address: 1, local: 2 } as const;
const Group = { ipv4: 5, ipv6: 9 } as const;
const HEADER = 8;

/** Tentative addresses are listed too. */
export function listAddresses(): { ifindex: number; address: Buffer }[] {
  return sharedNetlink("route")
    .dump(RTM_GETADDR, [u32(0, 0)])
    .flatMap(({ payload }) => {
      const found = attributes(payload.subarray(HEADER));
      const address = found.get(Ifa.local) ?? found.get(Ifa.address);
      return address?.length === 4 || address?.length === 16
        ? [{ ifindex: payload.readUInt32LE(4), address }]
        : [];
    });
}

export function watchAddresses(onChange: () => void): Closable {
  return subscribe({
    protocol: "route",
    groups: Object.values(Group),
    onMessages: onChange,
    onOverrun: onChange,
  });
}
