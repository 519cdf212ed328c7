/** The keys of `routing` for routing in XDP. */
import type * as z from "zod";
import { flag, integer } from "../base/config/values.js";

export const offloadKeys = {
  offload: flag.default(false).describe("Routes between host interfaces in XDP, by the kernel's tables."),
  connmark: integer(1, 0xffffffff)
    .optional()
    .describe("Offloads only established connections that have this conntrack mark."),
  cache: flag.default(true).describe("Accepted, and has no effect."),
};

export interface OffloadConfig {
  offload: boolean;
  connmark?: number;
}

/** For `superRefine` on the schema of `routing`. */
export function checkOffload(keys: OffloadConfig, context: z.RefinementCtx): void {
  if (keys.connmark === undefined || keys.offload) return;
  const message = "has no effect without offload; add offload: true, or remove it";
  context.addIssue({ code: "custom", path: ["connmark"], message });
}
