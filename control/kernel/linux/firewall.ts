/** The chains of nftables, which are also those of iptables-nft, over nfnetlink. */
import { readCString, u32 } from "./bytes.js";
import { unless } from "./errors.js";
import type { Closable } from "./native.js";
import { attributes } from "./netlink-message.js";
import { sharedNetlink, subscribe } from "./netlink.js";

const GET_CHAINS = (10 << 8) | 4;
const NFNLGRP_NFTABLES = 7;
const Chain = { table: 1, name: 3, hook: 4, policy: 5, rules: 6, type: 7 } as const;
const HOOK_NUMBER = 1;
const FORWARD_HOOK = 2;
const POLICY_DROP = 0;
const FAMILIES = new Map([
  [1, "inet"],
  [2, "ip"],
  [10, "ip6"],
]);
/** The kernel has no nftables. */
const UNSUPPORTED = ["EPROTONOSUPPORT", "EINVAL", "EOPNOTSUPP"];

/** The forward and NAT chains that have a rule or drop by default, each as `nft list chain` would take it. */
export function listRoutingChains(): string[] {
  const replies = unless(UNSUPPORTED, () => sharedNetlink("netfilter").dump(GET_CHAINS, [u32(0)])) ?? [];
  return replies.flatMap(({ payload }) => {
    const family = FAMILIES.get(payload.readUInt8(0));
    const found = attributes(payload.subarray(4));
    const text = (type: number): string => readCString(found.get(type) ?? Buffer.alloc(0));
    const hook = attributes(found.get(Chain.hook)).get(HOOK_NUMBER)?.readUInt32BE();
    const acts =
      found.get(Chain.policy)?.readUInt32BE() === POLICY_DROP || found.get(Chain.rules)?.readUInt32BE();
    const onTheWay = hook === FORWARD_HOOK || text(Chain.type) === "nat";
    return family !== undefined && onTheWay && acts
      ? `${family} ${text(Chain.table)} ${text(Chain.name)}`
      : [];
  });
}

/** Null if the kernel has no nftables. */
export function watchRuleset(onChange: () => void): Closable | null {
  return unless(UNSUPPORTED, () =>
    subscribe({
      protocol: "netfilter",
      groups: [NFNLGRP_NFTABLES],
      onMessages: onChange,
      onOverrun: onChange,
    }),
  );
}
