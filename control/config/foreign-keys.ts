/** Keys that people bring from the kernel's bonding and bridge, ifupdown and Cumulus, and what they are here. */

const UNTAGGED = "write native-vlan for the VLAN of untagged frames";
const RATE = "write lacp: { rate: fast } for 1, or lacp: { rate: slow } for 0";

/** Each with the key that it stands for, and the remedy. */
const FOREIGN_KEYS = new Map<string, [meant: string, remedy?: string]>([
  ["vlan", ["native-vlan", `${UNTAGGED}, or vlans for tagged ones`]],
  ["access", ["native-vlan", UNTAGGED]],
  ["pvid", ["native-vlan", UNTAGGED]],
  ["vids", ["vlans"]],
  ["trunk", ["vlans"]],
  ["lacp-rate", ["lacp", RATE]],
  ["lacp-bypass-allow", ["lacp", "write lacp: { fallback: true }"]],
  ["mode", ["lacp", "LACP (802.3ad) is the default; for a static LAG write lacp: off"]],
  ["slaves", ["members"]],
  ["clag-id", ["id"]],
  [
    "xmit-hash-policy",
    ["members", "xlag hashes IP addresses and ports by default; remove it, or see port-algorithm"],
  ],
  ["miimon", ["members", "xlag watches carrier by itself; remove it"]],
  ["updelay", ["wait-to-restore", "write wait-to-restore, in seconds"]],
]);

/** Null unless the key is one of them, in a section that has its counterpart among its `known` keys. */
export function foreignKey(key: string, known: readonly string[]): { meant: string; remedy: string } | null {
  const [meant, remedy] =
    FOREIGN_KEYS.get(
      key
        .toLowerCase()
        .replaceAll("_", "-")
        .replace(/^(bond|bridge)-/, ""),
    ) ?? [];
  return meant !== undefined && known.includes(meant)
    ? { meant, remedy: remedy ?? `did you mean ${meant}?` }
    : null;
}
