/**
 * Keeps the FDB and the kernel's bridges in step. An address that the portal has on any port but the fabric goes
 * into the bridge, from where FRR advertises it. One that FRR has put into the bridge goes into the FDB.
 *
 * A change on either side only marks its address. What to do is worked out later, from what both sides say then.
 */
import { type Address, addressKey, type FdbChange, type FdbEntry } from "../../base/model/fdb.js";
import type { Fdb } from "../../switching/fdb.js";
import { BridgeTable, type Side } from "./bridge-table.js";
import { FABRIC } from "./config.js";

export interface Work {
  /** For the bridges. */
  advertise: Address[];
  withdraw: Address[];
  /** For the FDB. To `keep` an address stops it from ageing. */
  learn: FdbEntry[];
  keep: Address[];
  forget: FdbEntry[];
}

/** The latest news of an address: it has turned up in this portal, or the fabric has withdrawn it. */
type News = "appeared" | "withdrawn" | null;
type Marked = [address: Address, news: News];

export class AddressExchange {
  table = new BridgeTable();
  private readonly marked = new Map<string, Marked>();
  /** Remote addresses that the FDB has let go. They wait, or one for which it has no room would come and go for ever. */
  private readonly dropped = new Map<string, Address>();
  private walks: Iterator<Marked>[] = [];

  constructor(private readonly fdb: Pick<Fdb, "lookUp" | "iterate">) {}

  get busy(): boolean {
    return this.marked.size > 0 || this.walks.length > 0;
  }

  /** Takes a fresh reading of the bridges, and goes through every address of both sides. */
  replace(table: BridgeTable): void {
    const { table: old, fdb } = this;
    this.table = table;
    function* all(): Generator<Marked> {
      for (const address of old.addresses("remote")) yield [address, "withdrawn"];
      for (const side of ["remote", "local"] as const)
        for (const address of table.addresses(side)) yield [address, null];
      for (const { mac, vlan } of fdb.iterate()) yield [{ mac, vlan }, null];
    }
    this.walks.push(all());
  }

  noteFdb(changes: readonly FdbChange[]): void {
    for (const { mac, vlan, port } of changes) {
      const address = { mac, vlan };
      if (!this.table.carries(vlan)) continue;
      if (port === null && this.table.sideOf(address) === "remote")
        this.dropped.set(addressKey(address), address);
      else this.mark(address, port === null || port === FABRIC.lag ? null : "appeared");
    }
  }

  noteBridge(address: Address, side: Side, present: boolean): void {
    if (!present && this.table.sideOf(address) !== side) return;
    this.table.set(address, present ? side : null);
    this.mark(address, side === "remote" && !present ? "withdrawn" : null);
  }

  /** Offers the FDB again what it has dropped. Call it about once a second. */
  retry(): void {
    for (const [key, address] of this.dropped) if (!this.marked.has(key)) this.mark(address, null);
    this.dropped.clear();
  }

  /** Goes through the remote addresses. Call it more often than they age, and when the fabric's port opens. */
  refresh(): void {
    const { table } = this;
    function* remotes(): Generator<Marked> {
      for (const address of table.addresses("remote")) yield [address, null];
    }
    this.walks.push(remotes());
  }

  /** What to do about the next `most` addresses. News goes before the walks. */
  take(most: number): Work {
    const work: Work = { advertise: [], withdraw: [], learn: [], keep: [], forget: [] };
    let room = most;
    for (const [key, marked] of this.marked) {
      if (room-- === 0) return work;
      this.marked.delete(key);
      this.decide(marked, work);
    }
    for (let [walk] = this.walks; walk !== undefined && room > 0; [walk] = this.walks, room--) {
      const next = walk.next();
      if (next.done) this.walks.shift();
      else this.decide(next.value, work);
    }
    return work;
  }

  private mark(address: Address, news: News): void {
    const key = addressKey(address);
    const gone = this.marked.get(key)?.[1] === "withdrawn" && news === null;
    this.marked.set(key, [address, gone ? "withdrawn" : news]);
  }

  /**
   * Where both sides have the address, the later news wins. A static entry is only ever offered: the anycast
   * gateway's MAC is in every rack, and the racks must not take it from each other.
   */
  private decide([address, news]: Marked, work: Work): void {
    const entry = this.fdb.lookUp(address);
    const side = this.table.sideOf(address);
    const onFabric = { ...address, port: FABRIC.lag };
    const isLocal = entry !== null && entry.port !== FABRIC.lag;
    if (side === "remote") {
      if (entry?.static === true) return;
      if (isLocal && news === "appeared") this.advertise(address, work);
      else if (entry?.port === FABRIC.lag) work.keep.push(address);
      else work.learn.push(onFabric);
    } else if (isLocal) {
      if (side === null && this.table.carries(address.vlan)) this.advertise(address, work);
    } else if (side === "local") work.withdraw.push(address);
    else if (entry !== null && news === "withdrawn") work.forget.push(onFabric);
  }

  /** It counts as written at once. Until the kernel reports it, an entry that it replaces would pass for news. */
  private advertise(address: Address, work: Work): void {
    this.table.set(address, "local");
    work.advertise.push(address);
  }
}
