/** What a system holds against one of its ports. The systems of a portal show each other theirs. */
import * as z from "zod";
import { LIMITS } from "../../base/model/limits.js";
import { type End, END_KINDS } from "./ends.js";

const mac = z.string().regex(/^([0-9a-f]{2}:){5}[0-9a-f]{2}$/);

const end: z.ZodType<End> = z.object({
  system: mac,
  port: z.string().max(63),
  kind: z.enum(END_KINDS),
  id: z.int().min(0).max(LIMITS.lagId),
  exempt: z.boolean(),
});

const loop = z.object({
  /** The port whose probes come round. The case asks it to go on sending them. */
  from: end,
  vlan: z.int().min(1).max(4094),
  /** Set if they come in by some port of this peer, which does not look for loops. `from` is then the case's port. */
  through: mac.nullable(),
});

export const caseSchema = z.object({
  end,
  /** Null for BPDU guard. */
  loop: loop.nullable(),
  /** On the clock of the system whose case it is. */
  since: z
    .int()
    .min(0)
    .max(2 ** 48 - 1),
  /** Otherwise it is only suspected. */
  blocked: z.boolean(),
});

/** `key` seals the system's probes. */
export const reportSchema = z.object({
  key: z.string().max(64),
  cases: z.array(caseSchema).max(LIMITS.interfaces),
});

export type Loop = z.output<typeof loop>;
export type Case = z.output<typeof caseSchema>;
export type Report = z.output<typeof reportSchema>;
