/** Carries addresses between the FDB and the kernel's bridges, in slices and without waiting for the kernel. */
import type { Event } from "../../base/model/events.js";
import type { Address, FdbChange } from "../../base/model/fdb.js";
import type { VlanDevices } from "../../kernel/dataplane/fabric-devices.js";
import { type BridgeEntry, type BridgeStation, watchBridgeEntries } from "../../kernel/linux/bridge-fdb.js";
import { call, Chore, type Job, Jobs } from "../../kernel/linux/jobs.js";
import type { Closable } from "../../kernel/linux/native.js";
import { BridgeTable, type Side } from "../../portal/evpn/bridge-table.js";
import { AddressExchange } from "../../portal/evpn/exchange.js";
import type { Fdb } from "../../switching/fdb.js";

const SLICE = 256;
const LOAD_SLICE = 4096;
/** Changes that may wait for a reading to end. With more, it starts again. */
const MOST_WAITING = 1_000_000;

export interface SyncHooks {
  fdb: Fdb;
  post(event: Event): void;
  /** Called when remote tunnel endpoints may have come or gone. */
  onEndpoints(): void;
  onError(error: unknown): void;
}

export class BridgeSync {
  /** Whether the bridges have been read at all. */
  loaded = false;
  private readonly exchange: AddressExchange;
  private vlans: ReadonlyMap<number, VlanDevices> = new Map();
  private ports = new Map<number, { vlan: number; side: Side }>();
  private mustRead = false;
  /** What the kernel has reported during a reading. */
  private waiting: BridgeEntry[] | null = null;
  private readonly jobs = new Jobs();
  private readonly chore = new Chore(
    this.jobs,
    () => this.work(),
    (error) => this.fail(error),
  );
  private readonly events: Closable;

  constructor(private readonly hooks: SyncHooks) {
    this.exchange = new AddressExchange(hooks.fdb);
    this.events = watchBridgeEntries(
      (entries) => this.hear(entries),
      () => this.reread(),
    );
  }

  get table(): BridgeTable {
    return this.exchange.table;
  }

  setDevices(vlans: ReadonlyMap<number, VlanDevices>): void {
    this.vlans = vlans;
    this.ports = new Map();
    for (const [vlan, { port, vxlan }] of vlans)
      this.ports.set(port, { vlan, side: "local" }).set(vxlan, { vlan, side: "remote" });
    this.reread();
  }

  noteFdb(changes: readonly FdbChange[]): void {
    this.exchange.noteFdb(changes);
    this.wake();
  }

  /** Takes up what failed or was dropped. */
  retry(): void {
    this.exchange.retry();
    this.wake();
  }

  refresh(): void {
    this.exchange.refresh();
    this.wake();
  }

  close(): void {
    this.jobs.close();
    this.events.close();
  }

  private wake(): void {
    if (this.mustRead || this.exchange.busy) void this.chore.request();
  }

  private reread(): void {
    this.mustRead = true;
    this.wake();
  }

  private fail(error: unknown): void {
    this.mustRead = true;
    this.waiting = null;
    this.hooks.onError(error);
  }

  private hear(entries: readonly BridgeEntry[]): void {
    for (const entry of entries) {
      const port = this.ports.get(entry.ifindex);
      if (port === undefined) continue;
      if (this.waiting !== null) {
        if (this.waiting.length < MOST_WAITING) this.waiting.push(entry);
        else this.mustRead = true;
      } else if ("mac" in entry) {
        this.exchange.noteBridge({ mac: entry.mac, vlan: port.vlan }, port.side, entry.present);
      } else {
        this.table.setEndpoint(port.vlan, entry.endpoint, entry.present);
        this.hooks.onEndpoints();
      }
    }
    this.wake();
  }

  private *work(): Job {
    while (this.mustRead || this.exchange.busy) yield* this.mustRead ? this.read() : this.carryOut();
  }

  /** Changes that came meanwhile are applied afterwards. The reading may have them already, which does no harm. */
  private *read(): Job {
    const { ports } = this;
    const waiting: BridgeEntry[] = (this.waiting = []);
    const table = new BridgeTable(this.vlans.keys());
    this.mustRead = false;
    for (const [place, entry] of (yield* call("listBridgeEntries", new Set(ports.keys()))).entries()) {
      const port = ports.get(entry.ifindex);
      if (port === undefined) continue;
      if ("mac" in entry) table.set({ mac: entry.mac, vlan: port.vlan }, port.side);
      else table.setEndpoint(port.vlan, entry.endpoint, true);
      if (place % LOAD_SLICE === LOAD_SLICE - 1) yield* call("nothing");
    }
    this.exchange.replace(table);
    for (let done = 0; done < waiting.length; done += LOAD_SLICE) {
      if (done > 0) yield* call("nothing");
      this.waiting = null;
      this.hear(waiting.slice(done, done + LOAD_SLICE));
      this.waiting = waiting;
    }
    this.waiting = null;
    this.loaded = true;
    this.hooks.onEndpoints();
  }

  /** It always makes its call, which gives the event loop a turn. */
  private *carryOut(): Job {
    const { advertise, withdraw, learn, keep, forget } = this.exchange.take(SLICE);
    const { fdb } = this.hooks;
    for (const entry of forget) fdb.forget(entry);
    if (learn.length + forget.length > 0) this.hooks.post({ kind: "sightings", entries: learn });
    if (keep.length > 0) this.hooks.post({ kind: "hits", addresses: keep, more: true });
    const stations = (addresses: Address[], present: boolean): BridgeStation[] =>
      addresses.flatMap(({ mac, vlan }) => {
        const ifindex = this.vlans.get(vlan)?.port;
        return ifindex === undefined ? [] : [{ ifindex, mac, present }];
      });
    yield* call("writeBridgeEntries", [...stations(advertise, true), ...stations(withdraw, false)]);
  }
}
