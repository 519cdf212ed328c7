/** What the neighbour watch stores for a restart. The fields with a default were added after release 0.1.0. */
import * as z from "zod";
import { STANCES } from "./keepalive-codec.js";
import { sideMemberSchema } from "./side.js";

const members = z.array(sideMemberSchema);
export const snapshotSchema = z.object({
  version: z.literal(1),
  starting: z.boolean(),
  others: members,
  lost: members,
  blind: z.array(z.string()).default([]),
  gone: z.array(z.string()).default([]),
  undecided: z.array(z.string()).default([]),
  witnesses: z.array(z.string()).default([]),
  sideAtChange: members,
  rivals: z.array(z.object({ address: z.string(), stance: z.enum(STANCES), side: members })),
});

export type WatchSnapshot = z.output<typeof snapshotSchema>;
