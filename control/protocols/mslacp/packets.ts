/** MSLACP's packets as values. bodies.ts and frame.ts hold their layouts. */
import type { Mac } from "../../base/wire/mac.js";
import type { SystemId } from "../../base/wire/system-id.js";
import type { FdbRequest, FdbSynchronisation, StreamPosition } from "../../portal/fdb/packets.js";
import type { LacpPartner, LagAdvert } from "../../portal/protocol.js";

/** Locally administered, so that an ordinary bridge floods it. */
export const MSLACP_GROUP: Mac = "03:4d:53:4c:41:47";

/** In the order of their codes, from 1. The first 17 are the specification's. */
export const PACKET_TYPES = [
  "master-query",
  "master-query-reply",
  "key-error-reply",
  "backup-master-query",
  "backup-master-query-reply",
  "query-acknowledgement",
  "master-claim",
  "backup-master-claim",
  "master-hello",
  "backup-master-hello",
  "slave-hello",
  "configuration",
  "partner-information",
  "fdb-synchronisation",
  "master-synchronisation",
  "master-change",
  "master-change-acknowledgement",
  "system-hello",
  "fdb-request",
  "challenge",
  "challenge-reply",
] as const;
export type PacketType = (typeof PACKET_TYPES)[number];

/** Mbit/s, in the order of their codes. 0 is an unknown speed. */
export const SPEEDS = [
  0, 10, 100, 1000, 2500, 5000, 10_000, 14_000, 20_000, 25_000, 40_000, 50_000, 100_000, 200_000, 400_000,
  800_000,
] as const;

/** The Port Status field. */
export interface PortStatus {
  readonly enabled: boolean;
  readonly up: boolean;
  readonly fullDuplex: boolean;
  /** One of SPEEDS. */
  readonly speed: number;
  readonly pointToPoint: boolean;
}

/** The bits of the Forced Port State. `partner` is one that the specification reserves. */
export const Forced = {
  standby: 0x80,
  error: 0x40,
  speed: 0x20,
  duplex: 0x10,
  medium: 0x08,
  partner: 0x04,
} as const;

/** What the master has decided for a port. */
export interface Assignment {
  readonly number: number;
  readonly priority: number;
  readonly forced: number;
}

/** A port as its own system describes it. */
export interface PortReport {
  readonly index: number;
  readonly priority: number;
  readonly status: PortStatus;
  /** It could aggregate if the master let it. */
  readonly usable: boolean;
  readonly distributing: boolean;
  /** What it runs with now, so that the master can repeat a lost configuration and a new one can keep it. */
  readonly assigned: Assignment | null;
}

export interface PortPartner {
  readonly index: number;
  readonly partner: LacpPartner;
}

export interface SlaveRecord {
  readonly system: SystemId;
  readonly ports: readonly (PortReport & { readonly partner: LacpPartner | null })[];
}

/** What decides between two masters. */
export interface MasterRank {
  /** Its side has links that distribute under the MSLAG System ID. */
  readonly carrying: boolean;
  /** How many Master Changes led to this master. */
  readonly term: number;
  readonly priority: number;
}

export interface BasicPort {
  readonly index: number;
  readonly number: number;
  readonly key: number;
  readonly forced: number;
}

export interface LacpduPort {
  readonly index: number;
  readonly systemPriority: number;
  readonly priority: number;
  readonly number: number;
  readonly actorState: number;
  readonly partnerState: number;
}

export interface SystemHello {
  readonly type: "system-hello";
  /** The receiver should answer with all of its state. */
  readonly solicit: boolean;
  readonly goodbye: boolean;
  readonly master: boolean;
  readonly working: boolean;
  readonly starting: boolean;
  /** The sender understands the portal channel. */
  readonly channel: boolean;
  /** Where the sender's next FDB Synchronisation will be. */
  readonly fdb: StreamPosition;
  /** `adverts` holds every MSLAG that the sender has from id `first` to id `last`. */
  readonly first: number;
  readonly last: number;
  readonly adverts: readonly { readonly id: number; readonly advert: LagAdvert }[];
}

export type Configuration =
  | { readonly type: "configuration"; readonly kind: "basic"; readonly ports: readonly BasicPort[] }
  | { readonly type: "configuration"; readonly kind: "lacpdu"; readonly ports: readonly LacpduPort[] };

export type Body =
  | {
      readonly type:
        | "master-query"
        | "backup-master-query"
        | "backup-master-query-reply"
        | "query-acknowledgement"
        | "master-change"
        | "master-change-acknowledgement";
    }
  | { readonly type: "master-query-reply" | "master-hello"; readonly rank: MasterRank }
  /** `session` is that of the refused query, which a blind forgery or a replay cannot know. */
  | { readonly type: "key-error-reply"; readonly session: number | null }
  | { readonly type: "master-claim" | "backup-master-claim"; readonly priority: number }
  | {
      readonly type: "backup-master-hello" | "slave-hello";
      readonly priority: number;
      readonly ports: readonly PortReport[];
      /** The sender's own limit on the MSLAG's links (2.2.5). */
      readonly maxLinks: number | null;
    }
  | Configuration
  | { readonly type: "partner-information"; readonly ports: readonly PortPartner[] }
  | FdbSynchronisation
  | {
      readonly type: "master-synchronisation";
      readonly slaves: readonly SlaveRecord[];
      /** The lowest limit on links of those slaves. */
      readonly maxLinks?: number;
    }
  | SystemHello
  | FdbRequest
  | { readonly type: "challenge" | "challenge-reply"; readonly nonce: number };

/** The MSLAG that a packet is about. */
export interface Subject {
  /** 0 in packets about the whole system. */
  readonly id: number;
  /** The MSLAG System ID, if the sender has one. */
  readonly identity: SystemId | null;
}

export const WHOLE_SYSTEM: Subject = { id: 0, identity: null };

export interface Packet extends Subject {
  readonly sender: SystemId;
  readonly body: Body;
}
