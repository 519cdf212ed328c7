/** What a system stores for a restart. Times in it are on the monotonic clock, which carries on. */
import * as z from "zod";
import { savedConsistencySchema } from "../portal/consistency/consistency.js";
import type { Lacpdu } from "../protocols/lacp/pdu.js";
import { MUX_STATES, RECEIVE_STATES } from "../protocols/lacp/port.js";
import { savedLoopsSchema } from "../switching/loops/loops.js";
import type { DurableMember } from "./lags/member.js";

export const SNAPSHOT_VERSION = 1;

const octet = z.int().min(0).max(0xff);
const word = z.int().min(0).max(0xffff);
const time = z.number().nullable();
const digest = z.string().regex(/^[0-9a-f]{32}$/);

const identity = z.object({
  system: z.object({ priority: word, mac: z.string().regex(/^([0-9a-f]{2}:){5}[0-9a-f]{2}$/) }),
  key: word,
  portPriority: word,
  portNumber: word,
});
const portInfo = identity.extend({ state: octet });

const lacpdu: z.ZodType<Lacpdu> = z.object({
  version: octet,
  actor: portInfo,
  partner: portInfo,
  collectorMaxDelay: word,
  conversations: z
    .object({ algorithm: z.uint32(), linkNumber: word, linkDigest: digest, serviceDigest: digest })
    .nullable(),
});

const member: z.ZodType<DurableMember> = z.object({
  name: z.string(),
  index: z.int().min(1).max(1023),
  slot: z.int().min(1).max(1023),
  lost: z.boolean(),
  restoreAt: time,
  unheardSince: time,
  port: z.object({
    actor: identity.nullable(),
    receive: z.enum(RECEIVE_STATES),
    heard: lacpdu.nullable(),
    mux: z.enum(MUX_STATES),
    muxUntil: time,
    selection: z.string().nullable(),
  }),
});

const lag = z.object({
  name: z.string(),
  key: word,
  fallback: z.object({
    phase: z.enum(["none", "candidate", "active"]),
    member: z.string().nullable(),
    until: time,
  }),
  members: z.array(member),
});

const snapshot = z.object({
  version: z.literal(SNAPSHOT_VERSION),
  drained: z.boolean(),
  /** The switched tag, which gave the VLANs in the FDB their meaning. */
  tag: z.string().default("c-tag"),
  lags: z.array(lag),
  /** `identity` names the settings under which `state` is valid. */
  portal: z
    .object({ identity: z.string(), state: z.unknown(), consistency: savedConsistencySchema.optional() })
    .nullable(),
  discovery: z.unknown(),
  loops: savedLoopsSchema.optional(),
});

export type SavedLag = z.output<typeof lag>;
export type Snapshot = z.output<typeof snapshot>;

export function parseSnapshot(value: unknown): Snapshot {
  const parsed = snapshot.safeParse(value);
  if (parsed.success) return parsed.data;
  const [issue] = parsed.error.issues;
  throw new Error(`the saved state is not valid at "${issue?.path.join(".")}": ${issue?.message}`);
}
