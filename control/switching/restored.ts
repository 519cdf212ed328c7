/** The entries that a restarted daemon finds in its data plane. */
import { entriesOf, type FdbBatch, type FdbEntry, isElsewhere } from "../base/model/fdb.js";
import { type ClaimTable, INHERITED, LEARNED, STATIC } from "./claim-table.js";
import type { OpenPorts } from "./open-ports.js";

/** Fills an empty table, and returns the static entries. */
export function adopt(table: ClaimTable, restored: readonly FdbBatch[]): FdbEntry[] {
  table.index.reserve(restored.reduce((sum, { macs }) => sum + macs.length, 0));
  for (const batch of restored)
    table.adopt(batch, batch.static ? STATIC : isElsewhere(batch.port) ? INHERITED : LEARNED);
  return restored.filter((batch) => batch.static).flatMap(entriesOf);
}

/**
 * Of the ports that have entries, those whose entries the first forwarding state may not carry. A restart seldom
 * changes a port, and checking a full table entry by entry would lengthen it.
 */
export function portsInDoubt(
  ports: readonly string[],
  restored: readonly FdbBatch[],
  open: OpenPorts,
): string[] {
  return ports.filter((port) => {
    const batches = restored.filter((batch) => batch.port === port);
    return (
      batches.length === 0 || !batches.every((batch) => batch.static || open.carriesAll(port, batch.vlans))
    );
  });
}
