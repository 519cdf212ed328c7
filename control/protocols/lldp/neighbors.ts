/** The receive machine of 802.1AB, and the neighbours of one port. */
import { accept, type Decoded, reject } from "../../base/wire/decoded.js";
import { decodeEthernet } from "../../base/wire/ethernet.js";
import type { Mac } from "../../base/wire/mac.js";
import { decodeLldpdu } from "./decode.js";
import { type Lldpdu, NEAREST_BRIDGE } from "./lldpdu.js";
import { splitTlvs } from "./wire/tlv.js";

/** Bounds the memory that a neighbour can take. No LLDPDU should exceed 1500 octets. */
const LONGEST_FRAME = 9216;

export interface Neighbor {
  /** What tells it from the port's other neighbours. */
  identity: string;
  /** Its latest frame. Most frames repeat the one before, and need no decoding. */
  frame: Buffer;
  source: Mac;
  pdu: Lldpdu;
  since: number;
  heardAt: number;
  /** The link has been down since it last spoke, so it may no longer be there. It is only shown. */
  stale: boolean;
}

export interface ReceiveCounters {
  "frame-in": number;
  "frame-discard": number;
  "tlv-unknown": number;
  "tlv-discard": number;
  "entries-aged-out": number;
}

export interface NeighborListener {
  /** A neighbour came, went or says something new. `news` is null for the last of these. */
  changed(neighbor: Neighbor, news: "appeared" | "shut down" | "timed out" | "dropped" | null): void;
  /** A neighbour became stale, or spoke again after that. */
  staleChanged(stale: boolean): void;
  overflowed(): void;
}

export function expiry({ heardAt, pdu }: Neighbor): number {
  return heardAt + pdu.ttl * 1000;
}

/** The octets of the two IDs, since their text leaves out a final NUL. */
function identityIn(payload: Buffer): string {
  const tlvs = splitTlvs(payload);
  return (tlvs.ok ? tlvs.value.slice(0, 2) : []).map(({ value }) => value.toString("hex")).join();
}

function readNeighbor(frame: Buffer, now: number): Decoded<Neighbor> {
  if (frame.length > LONGEST_FRAME) return reject("the frame is too long");
  const ethernet = decodeEthernet(frame);
  if (!ethernet.ok) return ethernet;
  const { destination, source, vlan, payload } = ethernet.value;
  if (destination !== NEAREST_BRIDGE) return reject("not addressed to the nearest bridge");
  if (vlan) return reject("the frame has a VLAN tag");
  const pdu = decodeLldpdu(payload);
  if (!pdu.ok) return pdu;
  const identity = identityIn(payload);
  // The copy lets go of whatever larger buffer the frame was received into.
  return accept({
    identity,
    frame: Buffer.from(frame),
    source,
    pdu: pdu.value,
    since: now,
    heardAt: now,
    stale: false,
  });
}

export class Neighbors {
  readonly counters: ReceiveCounters = {
    "frame-in": 0,
    "frame-discard": 0,
    "tlv-unknown": 0,
    "tlv-discard": 0,
    "entries-aged-out": 0,
  };
  lastDiscard: string | null = null;
  /** tooManyNeighborsTimer: until then, a neighbour exists that the table had no room for. */
  private overflowUntil: number | null = null;
  private readonly table = new Map<string, Neighbor>();

  constructor(private readonly listener: NeighborListener) {}

  get tooMany(): boolean {
    return this.overflowUntil !== null;
  }

  all(): Neighbor[] {
    return [...this.table.values()];
  }

  /** Those that levels, DCBX and the cabling check may rely on. */
  current(): Neighbor[] {
    return this.all().filter(({ stale }) => !stale);
  }

  receive(frame: Buffer, limit: number, now: number): void {
    this.counters["frame-in"]++;
    const repeating = this.current().find((neighbor) => neighbor.frame.equals(frame));
    const decoded = repeating ? accept(repeating) : readNeighbor(frame, now);
    if (!decoded.ok) return this.discard(decoded.reason);
    for (const { discarded } of decoded.value.pdu["unknown-tlvs"]) {
      this.counters[discarded ? "tlv-discard" : "tlv-unknown"]++;
    }
    if (repeating) repeating.heardAt = now;
    else this.update(decoded.value, limit);
  }

  /** Takes a neighbour from before a restart, as if it had spoken at `heardAt`. */
  restore(frame: Buffer, heardAt: number, stale: boolean): void {
    const decoded = readNeighbor(frame, heardAt);
    if (!decoded.ok) throw new Error(`a saved LLDP neighbour is invalid: ${decoded.reason}`);
    this.table.set(decoded.value.identity, { ...decoded.value, stale });
  }

  /** Ages neighbours out. Returns when to do so again. */
  age(now: number): number {
    if (this.overflowUntil !== null && now >= this.overflowUntil) this.overflowUntil = null;
    let next = this.overflowUntil ?? Infinity;
    for (const neighbor of this.table.values()) {
      if (now < expiry(neighbor)) {
        next = Math.min(next, expiry(neighbor));
      } else {
        this.counters["entries-aged-out"]++;
        this.remove(neighbor, "timed out");
      }
    }
    return next;
  }

  /** The link is down. Each neighbour stays until its TTL runs out, as 802.1AB has it. */
  markStale(): void {
    this.overflowUntil = null;
    for (const neighbor of this.current()) {
      neighbor.stale = true;
      this.listener.staleChanged(true);
    }
  }

  /** Keeps the oldest, and stale ones last. */
  trim(limit: number): void {
    const ranked = this.all().sort((a, b) => Number(a.stale) - Number(b.stale));
    for (const neighbor of ranked.slice(limit)) this.remove(neighbor, "dropped");
    if (limit === 0) this.overflowUntil = null;
  }

  private update(neighbor: Neighbor, limit: number): void {
    const key = neighbor.identity;
    const known = this.table.get(key);
    if (neighbor.pdu.ttl === 0) return known && this.remove(known, "shut down");
    if (!known && this.current().length >= limit) {
      if (!this.tooMany) this.listener.overflowed();
      this.overflowUntil = Math.max(this.overflowUntil ?? -Infinity, expiry(neighbor));
      return this.discard("too many neighbours");
    }
    // A stale neighbour makes room for a new one.
    if (!known && this.table.size >= limit) this.trim(limit - 1);
    this.table.set(key, { ...neighbor, since: known?.since ?? neighbor.since });
    this.listener.changed(neighbor, known ? null : "appeared");
    if (known?.stale) this.listener.staleChanged(false);
  }

  private remove(neighbor: Neighbor, news: "shut down" | "timed out" | "dropped"): void {
    this.table.delete(neighbor.identity);
    this.listener.changed(neighbor, news);
  }

  private discard(reason: string): void {
    this.counters["frame-discard"]++;
    this.lastDiscard = reason;
  }
}
