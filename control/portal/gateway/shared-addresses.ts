/** Works out which of this system's addresses are anycast ones, from what the other systems say they have. */
import type { Mac } from "../../base/wire/mac.js";
import { type HostAddress, hostAddressKey } from "./codec.js";

/** How often each system lists its addresses, and how long a listing counts. */
export const LISTING_INTERVAL = 1000;
const LISTING_LIFETIME = 3500;

export interface SharedAddress extends HostAddress {
  /**
   * Every system in the portal has it, so the one that takes a question in answers alone. Otherwise all that
   * have it answer, since the question may have come in at one that cannot.
   */
  everywhere: boolean;
}

/** It remembers only listings of addresses that this system has too, which bounds it whatever peers send. */
export class SharedAddresses {
  private readonly own = new Map<
    string,
    { address: HostAddress; shared: boolean; heard: Map<Mac, number> }
  >();
  private peers: readonly Mac[] = [];
  private restored: Set<string>;

  constructor(restored: readonly HostAddress[]) {
    this.restored = new Set(restored.map(hostAddressKey));
  }

  setOwn(addresses: readonly HostAddress[]): void {
    const wanted = new Map(addresses.map((address) => [hostAddressKey(address), address]));
    for (const key of this.own.keys()) if (!wanted.has(key)) this.own.delete(key);
    for (const [key, address] of wanted) {
      if (!this.own.has(key))
        this.own.set(key, { address, shared: this.restored.has(key), heard: new Map() });
    }
    this.restored = new Set();
  }

  setPeers(peers: readonly Mac[]): void {
    this.peers = peers;
    for (const { heard } of this.own.values()) {
      for (const system of heard.keys()) if (!peers.includes(system)) heard.delete(system);
    }
  }

  /** True if it is news that the peer has this address of ours. */
  hear(peer: Mac, address: HostAddress, now: number): boolean {
    const entry = this.own.get(hostAddressKey(address));
    if (entry === undefined || !this.peers.includes(peer)) return false;
    const news = !lasts(entry.heard.get(peer), now);
    entry.heard.set(peer, now);
    // It stays shared when the peer dies: hosts have cached the anycast MAC.
    entry.shared = true;
    return news;
  }

  shared(now: number): SharedAddress[] {
    return [...this.own.values()]
      .filter(({ shared }) => shared)
      .map(({ address, heard }) => ({
        ...address,
        everywhere: this.peers.every((peer) => lasts(heard.get(peer), now)),
      }));
  }
}

function lasts(heard: number | undefined, now: number): boolean {
  return heard !== undefined && now - heard < LISTING_LIFETIME;
}
