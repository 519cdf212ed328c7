import type { FdbEntry } from "../../base/model/fdb.js";
import { table } from "../../base/wire/text.js";

export function render(entries: readonly FdbEntry[]): string {
  if (entries.length === 0) return "No addresses.";
  const rows = entries.map((entry) => [
    entry.vlan,
    entry.mac,
    entry.port,
    entry.static ? "static" : "learned",
  ]);
  return table(["VLAN", "MAC", "PORT", "TYPE"], rows);
}
