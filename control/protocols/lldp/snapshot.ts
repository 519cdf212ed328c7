/**
 * What survives a restart of the daemon: each neighbour's last frame. The level and the DCBX values follow from
 * those, so our first LLDPDU says what the last one did. It changes only when a neighbour does, so it holds
 * no times but those of stale neighbours, which stand still.
 */
import * as z from "zod";
import { PRIORITIES } from "./dcbx/parameters.js";

const savedPort = z.object({
  neighbors: z.array(z.base64()),
  /** Under a key of their own, so that a release which knows no stale neighbours does not rely on them. */
  "stale-neighbors": z.array(z.object({ frame: z.base64(), "heard-at": z.number() })).optional(),
  /** DCBX Option 2 sends a recommendation only once. */
  "recommended-bandwidth": z.array(z.int().min(0).max(255)).length(PRIORITIES).optional(),
});

export const snapshotSchema = z.object({
  version: z.literal(1),
  ports: z.array(z.tuple([z.string(), savedPort])),
});

export type SavedPort = z.output<typeof savedPort>;
export type DiscoverySnapshot = z.output<typeof snapshotSchema>;
