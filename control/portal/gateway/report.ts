/** What each router tells the others of itself. */
import { isIP } from "node:net";
import * as z from "zod";
import type { Topic } from "../channel/documents.js";

/** The most addresses of one system that count. It is also the size of the data plane's map of shared ones. */
export const MOST_ADDRESSES = 16_384;

const addresses = z
  .array(z.string().refine((text) => isIP(text) !== 0 && !text.includes("%")))
  .max(MOST_ADDRESSES);

/** Of the anycast host interfaces in one VLAN. */
const vlanReport = z.object({
  vlan: z.int(),
  /** Nothing keeps the system from routing here. */
  able: z.boolean(),
  /** Empty while an interface is down. */
  addresses,
  /** Those that belong to the gateway, which every router should have. */
  shared: addresses,
});

const report = z.object({
  vlans: z.array(vlanReport).max(4094),
  /** Its tracked uplinks are down, or it reaches neither the portal nor any partner. */
  isolated: z.boolean(),
  /** The number of VLANs in which it should route and cannot. */
  faults: z.int(),
  restoring: z.boolean(),
  drained: z.boolean(),
  stateful: z.boolean(),
  /** With `stateful`, the system that routes raises this above all others, so that an equal does not oust it. */
  term: z.int().min(0).max(0x7fff_ffff),
});

export type VlanReport = z.output<typeof vlanReport>;
export type Report = z.output<typeof report>;

export const ROUTERS: Topic<Report> = { code: 5, schema: report };

/** The report of a system that has no gateway, or no fault. */
export const BLANK_REPORT: Report = {
  vlans: [],
  isolated: false,
  faults: 0,
  restoring: false,
  drained: false,
  stateful: false,
  term: 0,
};
