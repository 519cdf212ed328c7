/** Picks out the changes to the kernel's neighbour table that the other routers must hear of. */
import type { Mac } from "../../base/wire/mac.js";
import { type HostAddress, hostAddressKey } from "./codec.js";

const MOST_NEIGHBOURS = 262_144;

export class NeighbourNews {
  private known = new Map<string, Mac>();
  private readonly expected = new Map<string, Mac>();

  /** A peer has told of this neighbour. If the kernel takes it, that is no news. */
  expect(neighbour: HostAddress, mac: Mac): void {
    const key = hostAddressKey(neighbour);
    if (this.known.get(key) !== mac && this.expected.size < MOST_NEIGHBOURS) this.expected.set(key, mac);
  }

  /** Starts afresh from a listing of the table. */
  reset(table: readonly (HostAddress & { mac: Mac })[]): void {
    this.known = new Map(table.slice(0, MOST_NEIGHBOURS).map((each) => [hostAddressKey(each), each.mac]));
    for (const key of this.expected.keys()) if (!this.known.has(key)) this.expected.delete(key);
  }

  /**
   * Whether the entry has another MAC than before; null is none. A host that asks for its gateway tells only the
   * system that answers, and that leaves an entry which the kernel has not confirmed.
   */
  isNews(neighbour: HostAddress, mac: Mac | null): boolean {
    const key = hostAddressKey(neighbour);
    const before = this.known.get(key);
    if (mac === null) this.known.delete(key);
    if (mac === null || mac === before) return false;
    const fromPeer = this.expected.get(key) === mac;
    this.expected.delete(key);
    if (before === undefined && this.known.size >= MOST_NEIGHBOURS) return false;
    this.known.set(key, mac);
    return !fromPeer;
  }
}
