/** What a restarted daemon needs in order to decide as its predecessor did before it hears a neighbour. */
import * as z from "zod";
import { byIdentity } from "../../base/model/cache.js";
import type { Ipp } from "./ipp.js";
import { readItems } from "./pdu.js";
import { encodeItem } from "./record-codec.js";
import type { Item } from "./records.js";
import { tlvReader } from "./tlv.js";
import { readVector } from "./vector.js";

const hex = z.hex().transform((text) => Buffer.from(text, "hex"));

const ippSchema = z.object({
  name: z.string(),
  neighbour: z.object({
    mac: z.string(),
    portal: z.object({ priority: z.number(), mac: z.string() }),
    holdTime: z.number(),
  }),
  records: z.array(hex).transform((records) => readItems(Buffer.concat(records))),
});

export const snapshotSchema = z.object({
  protocol: z.literal("drcp"),
  version: z.literal(1),
  identity: z.string(),
  watch: z.unknown(),
  ipps: z.array(ippSchema),
  admitted: z.array(z.string()),
  holdings: z.array(
    z.object({
      lag: z.number(),
      classification: z.string(),
      conversations: hex.transform((bytes) => readVector(tlvReader(bytes))),
    }),
  ),
});

export type Snapshot = z.input<typeof snapshotSchema>;

/** A snapshot is taken at each change, and most records are the same as in the last. */
const recordText = byIdentity((item: Item) => encodeItem(item).toString("hex"));

export function saveIpps(ipps: readonly Ipp[]): Snapshot["ipps"] {
  return ipps.flatMap(({ name, neighbour, inbox }) =>
    neighbour === null ? [] : [{ name, neighbour, records: inbox.store.all().map(recordText) }],
  );
}

export function restoreIpps(ipps: readonly Ipp[], saved: z.output<typeof ippSchema>[], now: number): void {
  for (const { name, neighbour, records } of saved) {
    const ipp = ipps.find((candidate) => candidate.name === name);
    ipp?.adopt(neighbour, now);
    for (const item of records) ipp?.inbox.store.put(item);
  }
}
