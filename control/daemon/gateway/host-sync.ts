/** Keeps the anycast host interfaces of a portal's systems in step: shared addresses, and neighbours. */
import { isGroupMac, type Mac, ZERO_MAC } from "../../base/wire/mac.js";
import type { Config } from "../../config/schema.js";
import type { DataPlane } from "../../kernel/dataplane/types.js";
import { listAddresses, watchAddresses } from "../../kernel/linux/addresses.js";
import { getLink } from "../../kernel/linux/links.js";
import type { Closable } from "../../kernel/linux/native.js";
import {
  getNeighbour,
  listNeighbours,
  type Neighbour,
  setStaleNeighbour,
  watchNeighbours,
} from "../../kernel/linux/neighbours.js";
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
import { hostVlans } from "./next-hops.js";

/** The whole neighbour table is sent again this often, in case a message was lost. */
const LISTINGS_PER_TABLE = 30;
/** Neighbours wait their turn, so that a large table cannot crowd out the protocols at either end. */
const PACE = 20;
const MOST_WAITING = 65_536;

export interface HostSyncOptions {
  dataPlane: DataPlane;
  /** Sends one message to every peer. */
  send: (records: SyncRecord[]) => void;
  /** Wraps what timers and sockets call, so that a failure is reported and ends nothing. */
  guard: (action: () => void) => void;
}

export class HostSync {
  private hosts: Config["host-interfaces"] = {};
  private vlans = new Map<number, number>();
  private own: HostAddress[] = [];
  private readonly addresses: SharedAddresses;
  private readonly waiting = new Map<string, SyncRecord>();
  private readonly watchers: Closable[];
  private readonly timer: NodeJS.Timeout;
  private pacer: NodeJS.Timeout | undefined;
  private listings = 0;
  private tableDue = true;

  constructor(private readonly options: HostSyncOptions) {
    const { guard } = options;
    this.addresses = new SharedAddresses(options.dataPlane.sharedAddresses());
    this.timer = setInterval(() => guard(() => this.tick()), LISTING_INTERVAL);
    this.watchers = [
      watchAddresses(() => guard(() => this.readAddresses())),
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
    this.readAddresses();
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
      else this.install(record);
    }
    if (!news) return;
    // The peer has only now been given the address: it may know neither ours nor any neighbour.
    this.tableDue = true;
    this.list();
  }

  close(): void {
    clearInterval(this.timer);
    clearTimeout(this.pacer);
    for (const watcher of this.watchers) watcher.close();
  }

  private tick(): void {
    this.list();
    if (this.tableDue || ++this.listings % LISTINGS_PER_TABLE === 0)
      this.offer(listNeighbours(), "neighbour");
    this.tableDue = false;
  }

  private readAddresses(): void {
    this.vlans = hostVlans(this.hosts);
    this.own = listAddresses().flatMap(({ ifindex, address }) => {
      const vlan = this.vlans.get(ifindex);
      return vlan === undefined ? [] : [{ vlan, address }];
    });
    this.addresses.setOwn(this.own);
    this.list();
  }

  private list(): void {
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
    for (const [name, host] of Object.entries(this.hosts)) {
      const link = host.vlan === vlan ? getLink(name) : null;
      if (link === null) continue;
      const socket = new PacketSocket({ interface: name, filter: [REJECT] });
      // The data plane puts the anycast MAC in.
      socket.send(announcement(address, link.mac));
      socket.close();
    }
  }

  private offer(neighbours: readonly Neighbour[], kind: "neighbour" | "confirmed"): void {
    for (const { ifindex, address, mac, fixed } of neighbours) {
      const vlan = this.vlans.get(ifindex);
      if (vlan === undefined || mac === null || fixed || this.waiting.size >= MOST_WAITING) continue;
      const key = hostAddressKey({ vlan, address });
      if (kind === "confirmed" || !this.waiting.has(key)) this.waiting.set(key, { kind, vlan, address, mac });
    }
    if (this.pacer === undefined) this.sendWaiting();
  }

  private sendWaiting(): void {
    this.pacer = undefined;
    const records: SyncRecord[] = [];
    for (const [key, record] of this.waiting) {
      this.waiting.delete(key);
      if (records.push(record) === RECORDS_PER_MESSAGE) break;
    }
    if (records.length === 0) return;
    this.pacer = setTimeout(() => this.sendWaiting(), PACE);
    this.options.guard(() => this.options.send(records));
  }

  private install({ kind, vlan, address, mac }: SyncRecord): void {
    if (isGroupMac(mac) || mac === ZERO_MAC) return;
    for (const [ifindex, its] of this.vlans) {
      if (its !== vlan) continue;
      const known = getNeighbour({ ifindex, address });
      if (known?.fixed === true || known?.mac === mac) continue;
      if (kind === "confirmed" || (known?.mac ?? null) === null) setStaleNeighbour({ ifindex, address }, mac);
    }
  }
}
