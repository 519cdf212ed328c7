/** What a system tells the others of its settings, and of its LACP partners. */
import * as z from "zod";
import { numberSet } from "../../base/config/values.js";
import { byIdentity } from "../../base/model/cache.js";
import type { VlanMembership } from "../../base/model/forwarding.js";
import { LIMITS } from "../../base/model/limits.js";
import { printable } from "../../base/wire/text.js";
import type { Topic } from "../channel/documents.js";

const MOST_SETTINGS = 512;
/** Every second VLAN takes 9,700 characters. */
const LONGEST_VLAN_LIST = 16_384;
const VLAN_LIST = numberSet(1, 4094);

/** It ends up in logs and on terminals. */
const text = z.string().max(255).transform(printable);
const value = z.union([text, z.number(), z.boolean(), z.null()]);
export type Value = z.output<typeof value>;

/** By the key in the configuration. Only the keys that both systems have are compared. */
const settings = z.record(text, value).refine((all) => Object.keys(all).length <= MOST_SETTINGS);

const lag = z.object({
  id: z.int(),
  name: text,
  /** The tagged VLANs without the native one, as in `10,20-29`. */
  vlans: z
    .string()
    .max(LONGEST_VLAN_LIST)
    .regex(/^[\d,-]*$/),
  native: z.int().min(1).max(4094).nullable(),
  /** The smallest MTU of its members; null while none exists. */
  mtu: z.int().nullable(),
  mode: z.enum(["active", "passive", "off"]),
  minLinks: z.int(),
  settings,
});
export type LagProfile = z.output<typeof lag>;

const profile = z.object({
  name: text,
  /** drcp: the portal system number. */
  number: z.int().nullable(),
  settings,
  lags: z.array(lag).max(LIMITS.lags),
});
export type Profile = z.output<typeof profile>;

/** A LAG, local or not, that hears a partner. */
const partnering = z.object({
  name: text,
  id: z.int().nullable(),
  /** Its System ID and key, which together name one LAG at the far end. */
  partner: text,
  /** The partner has been taking none of the LAG's links. */
  refused: z.boolean(),
});
export type Partnering = z.output<typeof partnering>;

export const PROFILES: Topic<Profile> = { code: 1, schema: profile };
export const PARTNERINGS: Topic<Partnering[]> = { code: 2, schema: z.array(partnering).max(LIMITS.lags) };

/** The result keeps its identity. A list that makes no sense reads as empty. */
export const membershipOf = byIdentity(
  ({ vlans, native }: Pick<LagProfile, "vlans" | "native">): VlanMembership => ({
    tagged: VLAN_LIST.safeParse(vlans).data ?? [],
    native,
  }),
);
