/** Keeps the anycast host interfaces of a portal's systems in step: shared addresses, and neighbours. */
import { isGroupMac, type Mac, ZERO_MAC } from "../../base/wire/mac.js";
import type { Config } from "../../config/schema.js";
import type { DataPlane } from "../../kernel/dataplane/types.js";
import { watchAddresses } from "../../kernel/linux/addresses.js";
import { unless } from "../../kernel/linux/errors.js";
import { call, Chore, type Job, Jobs } from "../../kernel/linux/jobs.js";
import type { Closable } from "../../kernel/linux/native.js";
import { type Neighbour, watchNeighbours } from "../../kernel/linux/neighbours.js";
import { PacketSocket } from "../../kernel/linux/packet-socket.js";
import { REJECT } from "../../kernel/linux/socket-filter.js";
import { announcement } from "../../portal/gateway/announcement.js";
import {
  addressRecord,
  type HostAddress,
  hostAddressKey,
  RECORDS_PER_MESSAGE,
  type SyncRecord,
} from "../../portal/gateway/codec.js";
import { LISTING_INTERVAL, SharedAddresses } from "../../portal/gateway/shared-addresses.js";
import { type HostLink, hostLinks } from "./next-hops.js";

/** The whole neighbour table is sent again this often, in case a message was lost. */
const LISTINGS_PER_TABLE = 30;
/** Neighbours wait their turn, so that a large table cannot crowd out the protocols at either end. */
const PACE = 20;
const MOST_WAITING = 65_536;

export interface HostSyncOptions {
  dataPlane: DataPlane;
  /** Sends one message to every peer. */
  send: (records: SyncRecord[]) => void;
  /** A failure is reported, and ends nothing. */
  onError: (error: unknown) => void;
}

export class HostSync {
  private hosts: Config["host-interfaces"] = {};
  private links = new Map<number, HostLink>();
  private own: HostAddress[] = [];
  private readonly addresses: SharedAddresses;
  private readonly waiting = new Map<string, SyncRecord>();
  /** Neighbours from peers, on their way to the kernel. */
  private readonly arrived = new Map<string, SyncRecord>();
  private readonly jobs = new Jobs();
  private readonly chores: Record<"addresses" | "table" | "arrivals", Chore>;
  /** Until it knows its own addresses, it must not conclude that none is shared. */
  private started = false;
  private readonly watchers: Closable[];
  private readonly timer: NodeJS.Timeout;
  private pacer: NodeJS.Timeout | undefined;
  private listings = 0;
  private tableDue = true;

  constructor(private readonly options: HostSyncOptions) {
    const chore = (job: () => Job): Chore => new Chore(this.jobs, job, options.onError);
    this.chores = {
      addresses: chore(() => this.readAddresses()),
      table: chore(() => this.offerTable()),
      arrivals: chore(() => this.install()),
    };
    this.addresses = new SharedAddresses(options.dataPlane.sharedAddresses());
    this.timer = setInterval(() => this.guard(() => this.tick()), LISTING_INTERVAL);
    this.watchers = [
      watchAddresses(() => void this.chores.addresses.request()),
      watchNeighbours(
        (neighbours) =>
          this.offer(
            neighbours.filter(({ reachable }) => reachable),
            "confirmed",
          ),
        () => (this.tableDue = true),
      ),
    ];
  }

  /** `hosts` are the host interfaces that have an anycast MAC. */
  setHosts(hosts: Config["host-interfaces"]): void {
    this.hosts = hosts;
    void this.chores.addresses.request();
  }

  setPeers(peers: readonly Mac[]): void {
    this.addresses.setPeers(peers);
    this.tableDue = true;
    this.list();
  }

  receive(peer: Mac, records: readonly SyncRecord[]): void {
    let news = false;
    for (const record of records) {
      if (record.kind === "address") news = this.addresses.hear(peer, record, performance.now()) || news;
      else this.enqueue(record);
    }
    if (!news) return;
    // The peer has only now been given the address: it may know neither ours nor any neighbour.
    this.tableDue = true;
    this.list();
  }

  close(): void {
    this.jobs.close();
    clearInterval(this.timer);
    clearTimeout(this.pacer);
    for (const watcher of this.watchers) watcher.close();
  }

  private tick(): void {
    this.list();
    if (this.tableDue || ++this.listings % LISTINGS_PER_TABLE === 0) void this.chores.table.request();
    this.tableDue = false;
  }

  private guard(action: () => void): void {
    try {
      action();
    } catch (error) {
      this.options.onError(error);
    }
  }

  private *offerTable(): Job {
    this.offer(yield* call("listNeighbours"), "neighbour");
  }

  private *readAddresses(): Job {
    this.links = yield* hostLinks(this.hosts);
    this.own = (yield* call("listAddresses")).flatMap(({ ifindex, address }) => {
      const vlan = this.links.get(ifindex)?.vlan;
      return vlan === undefined ? [] : [{ vlan, address }];
    });
    this.addresses.setOwn(this.own);
    this.started = true;
    void this.chores.arrivals.request();
    this.list();
  }

  private list(): void {
    if (!this.started) return;
    this.writeShared();
    for (let first = 0; first < this.own.length; first += RECORDS_PER_MESSAGE) {
      this.options.send(this.own.slice(first, first + RECORDS_PER_MESSAGE).map(addressRecord));
    }
  }

  private writeShared(): void {
    const { dataPlane } = this.options;
    const written = new Map(dataPlane.sharedAddresses().map((each) => [hostAddressKey(each), each]));
    for (const address of this.addresses.shared(performance.now())) {
      const before = written.get(hostAddressKey(address));
      written.delete(hostAddressKey(address));
      if (before?.everywhere !== address.everywhere) dataPlane.share(address);
      if (before === undefined) this.announce(address);
    }
    for (const address of written.values()) dataPlane.unshare(address);
  }

  /** Until now the address was answered for with the interface's own MAC, which dies with this system. */
  private announce({ vlan, address }: HostAddress): void {
    for (const link of this.links.values()) {
      if (link.vlan !== vlan) continue;
      const socket = unless(["ENODEV"], () => new PacketSocket({ interface: link.name, filter: [REJECT] }));
      if (socket === null) continue;
      // The data plane puts the anycast MAC in.
      socket.send(announcement(address, link.mac));
      socket.close();
    }
  }

  private offer(neighbours: readonly Neighbour[], kind: "neighbour" | "confirmed"): void {
    for (const { ifindex, address, mac, fixed } of neighbours) {
      const vlan = this.links.get(ifindex)?.vlan;
      if (vlan === undefined || mac === null || fixed || this.waiting.size >= MOST_WAITING) continue;
      const key = hostAddressKey({ vlan, address });
      if (kind === "confirmed" || !this.waiting.has(key)) this.waiting.set(key, { kind, vlan, address, mac });
    }
    if (this.pacer === undefined) this.sendWaiting();
  }

  private sendWaiting(): void {
    this.pacer = undefined;
    const records = takeSome(this.waiting);
    if (records.length === 0) return;
    this.pacer = setTimeout(() => this.sendWaiting(), PACE);
    this.guard(() => this.options.send(records));
  }

  private enqueue(record: SyncRecord): void {
    if (isGroupMac(record.mac) || record.mac === ZERO_MAC || this.arrived.size >= MOST_WAITING) return;
    const key = hostAddressKey(record);
    if (record.kind === "confirmed" || !this.arrived.has(key)) this.arrived.set(key, record);
    void this.chores.arrivals.request();
  }

  private *install(): Job {
    while (this.started && this.arrived.size > 0) {
      const offers = takeSome(this.arrived).flatMap(({ kind, vlan, address, mac }) =>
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
