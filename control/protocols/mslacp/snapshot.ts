/** What a restarted daemon needs in order to decide exactly as the one before it did. */
import * as z from "zod";
import { sideMemberSchema } from "../../portal/liveness/side.js";
import { FALLBACKS } from "./system-bodies.js";

const octet = z.int().min(0).max(0xff);
const word = z.int().min(0).max(0xffff);
const mac = z.string().regex(/^([0-9a-f]{2}:){5}[0-9a-f]{2}$/);

const mslag = z.object({
  id: word,
  identity: z.object({ priority: word, mac }).nullable(),
  /** `portal.system-priority` as it was. That of `identity` may be an earlier master's. */
  configuredPriority: word.optional(),
  key: word,
  speaking: z.boolean(),
  assignments: z.array(z.tuple([word, z.object({ number: word, priority: word, forced: octet })])),
  election: z.object({
    role: z.enum(["master", "backup", "slave"]),
    master: mac.nullable(),
    backup: mac.nullable(),
    term: z.uint32(),
  }),
});

const advert = z.object({
  activeLinks: z.array(word).readonly(),
  readyLinks: octet,
  hearsPartner: z.boolean(),
  fallback: z.enum(FALLBACKS),
});

export const snapshotSchema = z.object({
  protocol: z.literal("mslacp"),
  version: z.literal(1),
  watch: z.unknown(),
  joined: z.boolean(),
  votesAsMaster: z.boolean(),
  neighbours: z.array(
    z.object({
      member: sideMemberSchema.extend({ system: mac }),
      adverts: z.array(z.tuple([word, advert])),
      channel: z.boolean().default(false),
    }),
  ),
  mslags: z.array(mslag),
});

export type Snapshot = z.output<typeof snapshotSchema>;
export type MslagSnapshot = z.output<typeof mslag>;
