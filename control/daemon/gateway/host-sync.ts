/** The host-sync messages: they keep the routers' neighbours in step, and list addresses for earlier releases. */
import { isGroupMac, type Mac, ZERO_MAC } from "../../base/wire/mac.js";
import { call, Chore, type Job, Jobs } from "../../kernel/linux/jobs.js";
import type { Closable } from "../../kernel/linux/native.js";
import { type Neighbour, watchNeighbours } from "../../kernel/linux/neighbours.js";
import {
  addressRecord,
  hostAddressKey,
  RECORDS_PER_MESSAGE,
  type SyncRecord,
} from "../../portal/gateway/codec.js";
import { NeighbourNews } from "../../portal/gateway/neighbour-news.js";

/** The whole neighbour table is sent again this often, in case a message was lost. */
const LISTINGS_PER_TABLE = 30;
/** Neighbours wait their turn, so that a large table cannot crowd out the protocols at either end. */
const PACE = 20;
const MOST_WAITING = 65_536;

export interface HostSyncOptions {
  /** Sends one message to every peer. */
  send: (records: SyncRecord[]) => void;
  /** A failure is reported, and ends nothing. */
  onError: (error: unknown) => void;
}

/** An anycast host interface that has carrier. */
export interface AnycastLink {
  name: string;
  ifindex: number;
  vlan: number;
  mac: Mac;
  addresses: readonly Buffer[];
}

export class HostSync {
  private links = new Map<number, AnycastLink>();
  private muted: readonly number[] = [];
  private readonly news = new NeighbourNews();
  private readonly waiting = new Map<string, SyncRecord>();
  /** Neighbours from peers, on their way to the kernel. */
  private readonly arrived = new Map<string, SyncRecord>();
  private readonly jobs = new Jobs();
  private readonly chores: Record<"table" | "arrivals", Chore>;
  private readonly watcher: Closable;
  private pacer: NodeJS.Timeout | undefined;
  private listings = 0;
  private tableDue = false;

  constructor(private readonly options: HostSyncOptions) {
    const chore = (job: () => Job): Chore => new Chore(this.jobs, job, options.onError);
    this.chores = { table: chore(() => this.offerTable()), arrivals: chore(() => this.install()) };
    this.watcher = watchNeighbours(
      (neighbours) => this.offerChanges(neighbours),
      () => (this.tableDue = true),
    );
  }

  setLinks(links: readonly AnycastLink[]): void {
    const more = links.some(({ ifindex }) => !this.links.has(ifindex));
    this.links = new Map(links.map((link) => [link.ifindex, link]));
    if (more) void this.chores.table.request();
    void this.chores.arrivals.request();
    this.list();
  }

  /** It lists no address in these VLANs, so that an earlier release answers for the gateway there. */
  setMuted(vlans: readonly number[]): void {
    this.muted = vlans;
  }

  /** For when a peer may know nothing yet. */
  introduce(): void {
    this.tableDue = true;
    this.list();
  }

  receive(neighbours: readonly SyncRecord[]): void {
    for (const record of neighbours) this.enqueue(record);
  }

  /** Call it every LISTING_INTERVAL. */
  tick(): void {
    this.list();
    if (this.tableDue || ++this.listings % LISTINGS_PER_TABLE === 0) void this.chores.table.request();
    this.tableDue = false;
  }

  close(): void {
    this.jobs.close();
    clearTimeout(this.pacer);
    this.watcher.close();
  }

  private send(records: SyncRecord[]): void {
    try {
      this.options.send(records);
    } catch (error) {
      this.options.onError(error);
    }
  }

  private list(): void {
    const records = [...this.links.values()]
      .filter(({ vlan }) => !this.muted.includes(vlan))
      .flatMap(({ vlan, addresses }) => addresses.map((address) => addressRecord({ vlan, address })));
    for (let first = 0; first < records.length; first += RECORDS_PER_MESSAGE)
      this.send(records.slice(first, first + RECORDS_PER_MESSAGE));
  }

  /** Those that are on anycast interfaces, and are the kernel's own to keep. */
  private withVlans(neighbours: readonly Neighbour[]): (Neighbour & { vlan: number })[] {
    return neighbours.flatMap((neighbour) => {
      const vlan = this.links.get(neighbour.ifindex)?.vlan;
      return vlan === undefined || neighbour.fixed ? [] : { ...neighbour, vlan };
    });
  }

  private *offerTable(): Job {
    const table = this.withVlans(yield* call("listNeighbours")).flatMap(({ vlan, address, mac }) =>
      mac === null ? [] : { kind: "neighbour" as const, vlan, address, mac },
    );
    this.news.reset(table);
    this.offer(table);
  }

  private offerChanges(neighbours: readonly Neighbour[]): void {
    const records = this.withVlans(neighbours).flatMap(({ vlan, address, mac, reachable }) => {
      const isNews = this.news.isNews({ vlan, address }, mac);
      return mac !== null && (isNews || reachable) ? { kind: "confirmed" as const, vlan, address, mac } : [];
    });
    this.offer(records);
  }

  private offer(records: readonly SyncRecord[]): void {
    for (const record of records) {
      if (this.waiting.size >= MOST_WAITING) break;
      const key = hostAddressKey(record);
      if (record.kind === "confirmed" || !this.waiting.has(key)) this.waiting.set(key, record);
    }
    if (this.pacer === undefined) this.sendWaiting();
  }

  private sendWaiting(): void {
    this.pacer = undefined;
    const records = takeSome(this.waiting);
    if (records.length === 0) return;
    this.pacer = setTimeout(() => this.sendWaiting(), PACE);
    this.send(records);
  }

  private enqueue(record: SyncRecord): void {
    if (isGroupMac(record.mac) || record.mac === ZERO_MAC || this.arrived.size >= MOST_WAITING) return;
    const key = hostAddressKey(record);
    if (record.kind === "confirmed" || !this.arrived.has(key)) this.arrived.set(key, record);
    void this.chores.arrivals.request();
  }

  private *install(): Job {
    while (this.links.size > 0 && this.arrived.size > 0) {
      const records = takeSome(this.arrived);
      for (const record of records) this.news.expect(record, record.mac);
      const offers = records.flatMap(({ kind, vlan, address, mac }) =>
        [...this.links.values()]
          .filter((link) => link.vlan === vlan)
          .map(({ ifindex }) => ({ ifindex, address, mac, replace: kind === "confirmed" })),
      );
      yield* call("offerNeighbours", offers);
    }
  }
}

/** Removes and returns the oldest records, as many as a message holds. */
function takeSome(queue: Map<string, SyncRecord>): SyncRecord[] {
  const records: SyncRecord[] = [];
  for (const [key, record] of queue) {
    queue.delete(key);
    if (records.push(record) === RECORDS_PER_MESSAGE) break;
  }
  return records;
}
