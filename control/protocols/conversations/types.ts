import type { Classifier } from "../../base/model/forwarding.js";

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
}

export interface ActiveLink {
  readonly number: number;
  /** The portal system number of the system that has the link; null outside a DRCP portal. */
  readonly system: number | null;
}

/** One row of a link map. */
export interface LinkPreference {
  /** Link numbers, best first; null for the default spread. */
  readonly links: readonly number[] | null;
  /** For a non-congruent service: the systems whose links come first, best first. */
  readonly systems: readonly number[] | null;
}

/** A LAG's conversation settings, compiled. */
export interface ConversationPlan {
  readonly port: Algorithm;
  readonly gateway: Algorithm & { readonly classifier: Classifier };
  /** 512 octets, conversation 0 in the top bit of the first: where this system may be the gateway. */
  readonly gatewayEnabled: Uint8Array;
  /** Portal system numbers, best first. */
  gatewayPreference(conversation: number): readonly number[];
  linkPreference(conversation: number): LinkPreference;
  /**
   * For each conversation, an index into `links` or NO_CHOICE. Losing a link moves only its conversations.
   * The result is shared, and must not be written to.
   */
  assignLinks(links: readonly ActiveLink[]): Uint8Array;
}
