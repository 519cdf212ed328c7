import type { Classifier } from "../../base/model/forwarding.js";
import type { GatewayRows } from "./gateway-map.js";

/** How frames become conversations, in the form that LACP and DRCP compare. */
export interface Algorithm {
  /** 00-80-C2 and the algorithm's octet, as one number. A partner can agree only if it is not Unspecified. */
  readonly id: number;
  /**
   * Null lets each system hash as it likes. Non-congruent picking has a classifier, which the systems of a
   * portal share, although its `id` is Unspecified.
   */
  readonly classifier: Classifier | null;
  /** MD5, in hex, of the link map or the gateway map. */
  readonly mapDigest: string;
  readonly serviceDigest: string;
  /** What DRCP, and a partner of release 0.2.0 or earlier, takes for `serviceDigest`. */
  readonly ruleDigest: string;
}

export interface ActiveLink {
  readonly number: number;
  /** The portal system number of the system that has the link; null outside a DRCP portal. */
  readonly system: number | null;
}

/** One row of a link map. */
export interface LinkPreference {
  /** Link numbers, best first; null for the default spread. "in-turn" starts the sorted active links at the conversation's turn. */
  readonly links: readonly number[] | "in-turn" | null;
  /** For a non-congruent service: the systems whose links come first, best first. */
  readonly systems: readonly number[] | null;
}

/** A LAG's conversation settings, compiled. */
export interface ConversationPlan {
  readonly port: Algorithm;
  readonly gateway: Algorithm & { readonly classifier: Classifier };
  /** The gateway conversation of the services that the map lacks, if they are discarded. It has no gateway. */
  readonly discarded: number | null;
  /** 512 octets, conversation 0 in the top bit of the first: where this system may be the gateway. */
  readonly gatewayEnabled: Uint8Array;
  readonly gatewayRows: GatewayRows;
  /** Portal system numbers, best first. */
  gatewayPreference(conversation: number): readonly number[];
  linkPreference(conversation: number): LinkPreference;
  /**
   * For each conversation, an index into `links` or NO_CHOICE. `others` are active too, but may not be picked.
   * The result is shared, and must not be written to.
   */
  assignLinks(links: readonly ActiveLink[], others?: readonly ActiveLink[]): Uint8Array;
}
