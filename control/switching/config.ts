/** The keys that say which VLANs a port carries, and the `fdb` section. */
import * as z from "zod";
import { flag, integer, mac, numberSet, portName, seconds, vlanId } from "../base/config/values.js";
import { LIMITS } from "../base/model/limits.js";

export const vlanKeys = {
  vlans: numberSet(1, 4094).default([]).describe("The VLANs carried with a tag."),
  "native-vlan": vlanId.nullable().default(1).describe("The VLAN of untagged frames; none drops them."),
};

export const switchedTag = z
  .enum(["c-tag", "s-tag"])
  .default("c-tag")
  .describe("The tag that names a frame's VLAN: c-tag (802.1Q) or s-tag (802.1ad).");

export const networkPort = flag
  .optional()
  .describe("For a peer link: it also switches its VLANs, apart from portal.sync-vlan.");

const staticEntry = z.strictObject({
  mac: mac.describe("The address."),
  vlan: vlanId.default(1).describe("Its VLAN."),
  port: portName.describe("The port, LAG or host interface that leads to it."),
});

export const fdbSection = z.strictObject({
  ageing: seconds(1, 1_000_000).default(300).describe("Seconds after which a silent address is forgotten."),
  limit: integer(1, LIMITS.fdbEntries)
    .default(LIMITS.fdbEntries)
    .describe("The most addresses; frames to further ones are flooded."),
  static: z.array(staticEntry).default([]).describe("Addresses that never age or move."),
});

export type VlanConfig = z.output<z.ZodObject<typeof vlanKeys>>;
export type FdbConfig = z.output<typeof fdbSection>;
