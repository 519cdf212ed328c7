import type { Classifier } from "../model/forwarding.js";

/** How frames become conversations, in the form that LACP and DRCP compare. */
export interface Algorithm {
  /** 00-80-C2 and the algorithm's octet, as one number. */
  readonly id: number;
  /** Null for the Unspecified algorithm, under which each system hashes as it likes. */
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

/** A LAG's conversation settings, compiled. */
export interface ConversationPlan {
  readonly port: Algorithm;
  readonly gateway: Algorithm & { readonly classifier: Classifier };
  /** 512 octets, conversation 0 in the top bit of the first: where this system may be the gateway. */
  readonly gatewayEnabled: Uint8Array;
  /** Portal system numbers, best first. */
  gatewayPreference(conversation: number): readonly number[];
  /** For each conversation, an index into `links` or NO_CHOICE. Losing a link moves only its conversations. */
  assignLinks(links: readonly ActiveLink[]): Uint8Array;
}
