/** Which router takes the packets for each address that is not the gateway's. */
import { isLinkLocal } from "../../base/wire/ip-address.js";
import type { Mac } from "../../base/wire/mac.js";
import type { Router } from "./choice.js";
import type { Owners } from "./duty.js";

/** Such a packet may come in any of this system's VLANs, so a peer counts only if it can take it in all. */
export function ownersAmong(self: Router, peers: readonly Router[]): Owners {
  const takesAll = ({ report }: Router): boolean => {
    const able = new Set(report.vlans.flatMap(({ vlan, able }) => (able ? vlan : [])));
    return self.report.vlans.every(({ vlan }) => able.has(vlan));
  };
  const owners = new Map<string, Mac | null>();
  const seen = new Set(
    [self, ...peers].flatMap(({ report }) => report.vlans.flatMap(({ shared }) => shared)),
  );
  for (const router of [self, ...peers]) {
    const counts = takesAll(router);
    for (const address of router.report.vlans.flatMap(({ addresses }) => addresses)) {
      if (seen.has(address)) owners.delete(address);
      else if (counts && !isLinkLocal(address)) owners.set(address, router === self ? null : router.system);
      seen.add(address);
    }
  }
  return owners;
}
