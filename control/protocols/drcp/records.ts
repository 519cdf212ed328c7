/** The state that a system shares with its portal, cut into records. Each travels in one TLV, when it changes. */
import { same } from "../../base/model/keep.js";
import type { Mac } from "../../base/wire/mac.js";
import type { LagAdvert, LocalLag } from "../../portal/protocol.js";
import type { Vector } from "./vector.js";

export const SYSTEM_NUMBERS = [1, 2, 3] as const;
export const LONGEST_PATH = 32;

/** Errors that a system cannot read from a path alone, in the order of their codes. */
export const FAULTS = [null, "loopback", "different-portal"] as const;

export interface Hop {
  readonly mac: Mac;
  readonly number: number;
  readonly fault: (typeof FAULTS)[number];
}

export interface PathRecord {
  /** The sender, then the systems behind its other IPP, nearest first. */
  readonly hops: readonly Hop[];
  /** The sender's neighbour on its other IPP, if that said goodbye. */
  readonly departed: Mac | null;
}

export interface SystemRecord {
  readonly working: boolean;
  readonly starting: boolean;
  readonly gatewayOperational: boolean;
  readonly carryNetwork: boolean;
  /** It understands the portal channel. A relaying system that does not clears the flag. */
  readonly channel: boolean;
  /** Gateway sequence numbers of systems 1 to 3: its own, echoes of the others', and 0 for an absent one. */
  readonly sequences: readonly number[];
}

export interface Method {
  readonly algorithm: number;
  readonly mapDigest: string;
  readonly serviceDigest: string;
}

export interface ConfigRecord {
  readonly port: Method;
  readonly gateway: Method;
  readonly nativeVlan: number | null;
}

export interface Differ {
  readonly portAlgorithm: boolean;
  readonly portDigest: boolean;
  readonly gatewayAlgorithm: boolean;
  readonly gatewayDigest: boolean;
}

export interface PortsRecord {
  readonly advert: LagAdvert;
  readonly partner: LocalLag["partner"];
  readonly discardWrong: boolean;
  readonly mtu: number | null;
  readonly differ: Differ;
}

export interface GatewayRecord {
  /** Drained, or without its uplinks: the gateway only where no other system can be. */
  readonly lastResort: boolean;
  readonly enabled: Vector;
}

/** `path` and `system` belong to LAG 0. */
export interface Records {
  path: PathRecord;
  system: SystemRecord;
  config: ConfigRecord;
  vlans: Vector;
  ports: PortsRecord;
  gateway: GatewayRecord;
  /** The conversations that the system's own gateway map gives it, for those that lack that map. */
  chosen: Vector;
}

export type Kind = keyof Records;

export const LAG_KINDS = ["config", "vlans", "ports", "gateway", "chosen"] as const;

/** A record in transit. `other` marks one relayed for the sender's other neighbour; a null value withdraws it. */
export type Item<K extends Kind = Kind> = {
  [P in K]: {
    readonly kind: P;
    readonly lag: number;
    readonly other: boolean;
    readonly value: Records[P] | null;
  };
}[K];

export function itemKey({ kind, lag, other }: Pick<Item, "kind" | "lag" | "other">): string {
  return `${kind}${other ? "/" : ":"}${lag}`;
}

/** The records of one system, or of a neighbour and the system behind it. */
export class RecordStore {
  private readonly items = new Map<string, Item>();
  private readonly changes = new Map<string, Item>();

  get size(): number {
    return this.items.size;
  }

  get<K extends Kind>(kind: K, lag: number, other = false): Records[K] | undefined {
    return (this.items.get(itemKey({ kind, lag, other })) as Item<K> | undefined)?.value ?? undefined;
  }

  all(): Item[] {
    return [...this.items.values()];
  }

  /** Returns whether anything changed. */
  put(item: Item): boolean {
    const key = itemKey(item);
    if (same(this.items.get(key)?.value ?? null, item.value)) return false;
    if (item.value === null) this.items.delete(key);
    else this.items.set(key, item);
    this.changes.set(key, item);
    return true;
  }

  /** Withdraws every record but those of the keys given. */
  retain(keys: Pick<ReadonlySet<string>, "has">): void {
    for (const [key, item] of this.items) if (!keys.has(key)) this.put({ ...item, value: null });
  }

  takeChanges(): Item[] {
    const changes = [...this.changes.values()];
    this.changes.clear();
    return changes;
  }
}
