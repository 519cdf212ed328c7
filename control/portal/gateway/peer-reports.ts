/** What is known of the other systems' gateways: from their documents, or from an earlier release's listings. */
import { keep } from "../../base/model/keep.js";
import { addressToText } from "../../base/wire/ip-address.js";
import type { Mac } from "../../base/wire/mac.js";
import { type HostAddress, hostAddressKey } from "./codec.js";
import { BLANK_REPORT, MOST_ADDRESSES, type Report } from "./report.js";

/** How often each system lists its addresses in host-sync messages, and how long a listing counts. */
export const LISTING_INTERVAL = 1000;
const LISTING_LIFETIME = 3500;
/** A system that still has no document after this long is no router, or runs an earlier release. */
export const HEARING_TIME = 2000;
/** A daemon that restarts has no document at first, while its data plane goes on as before. */
const RESTART_TIME = 10_000;

export interface PeerReport {
  readonly system: Mac;
  /** "awaited": it has only just joined, and `report` holds no more than it has listed so far. */
  readonly source: "document" | "listings" | "awaited";
  readonly report: Report;
}

interface Peer {
  /** When it joined, or began to list addresses. */
  awaitedSince: number;
  readonly listed: Map<string, { vlan: number; address: string; at: number }>;
  document: Report | undefined;
  goneSince: number | undefined;
  last?: PeerReport;
}

function reportFromListings({ listed }: Peer): Report {
  const vlans = new Map<number, string[]>();
  for (const { vlan, address } of listed.values()) {
    if (vlans.get(vlan)?.push(address) === undefined) vlans.set(vlan, [address]);
  }
  return {
    ...BLANK_REPORT,
    vlans: [...vlans].map(([vlan, addresses]) => ({ vlan, able: true, addresses, shared: [] })),
  };
}

export class PeerReports {
  private peers = new Map<Mac, Peer>();

  setPeers(systems: readonly Mac[], now: number): void {
    const fresh = (): Peer => ({
      awaitedSince: now,
      listed: new Map(),
      document: undefined,
      goneSince: undefined,
    });
    this.peers = new Map(systems.map((system) => [system, this.peers.get(system) ?? fresh()]));
  }

  /** True if it is news that the system has this address. */
  hear(system: Mac, listing: HostAddress, now: number): boolean {
    const peer = this.peers.get(system);
    if (peer === undefined) return false;
    const { listed } = peer;
    // A daemon's first listing overtakes its first document.
    if (listed.size === 0) peer.awaitedSince = now;
    const key = hostAddressKey(listing);
    const known = listed.get(key);
    if (known !== undefined) known.at = now;
    if (known !== undefined || listed.size >= MOST_ADDRESSES) return false;
    listed.set(key, { vlan: listing.vlan, address: addressToText(listing.address), at: now });
    return true;
  }

  /** Call it at least every LISTING_INTERVAL. */
  read(documents: ReadonlyMap<Mac, Report> | undefined, now: number): PeerReport[] {
    return [...this.peers].map(([system, peer]) => {
      for (const [key, { at }] of peer.listed) if (now - at >= LISTING_LIFETIME) peer.listed.delete(key);
      const document = documents?.get(system);
      peer.goneSince = document === undefined ? (peer.goneSince ?? now) : undefined;
      if (now - (peer.goneSince ?? -Infinity) >= RESTART_TIME) peer.document = document;
      const otherSource = now - peer.awaitedSince < HEARING_TIME ? "awaited" : "listings";
      return (peer.last = keep<PeerReport>(peer.last, {
        system,
        source: peer.document === undefined ? otherSource : "document",
        report: peer.document ?? reportFromListings(peer),
      }));
    });
  }
}
