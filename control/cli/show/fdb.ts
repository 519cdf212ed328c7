import { table } from "../../base/wire/text.js";
import type { ShownEntry } from "../../switching/fdb.js";

export function render(entries: readonly ShownEntry[]): string {
  if (entries.length === 0) return "No addresses.";
  const rows = entries.map((entry) => [
    entry.vlan,
    entry.mac,
    entry.port,
    entry.static ? "static" : entry.flapping ? `flapping: ${entry.flapping.join(", ")}` : "learned",
  ]);
  return table(["VLAN", "MAC", "PORT", "TYPE"], rows);
}
