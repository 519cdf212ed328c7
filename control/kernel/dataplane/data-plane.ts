/** The only code that writes the BPF maps. */
import type { Address, FdbBatch, FdbChange, FdbEntry } from "../../base/model/fdb.js";
import { type ForwardingState, peerPortName } from "../../base/model/forwarding.js";
import { type Mac, readMac, ZERO_MAC } from "../../base/wire/mac.js";
import type { Config } from "../../config/schema.js";
import type { SharedAddress } from "../../portal/gateway/shared-addresses.js";
import { u8 } from "../linux/bytes.js";
import { type Job, runNow } from "../linux/jobs.js";
import type { Closable } from "../linux/native.js";
import { watchXdpFeatures } from "../linux/xdp-features.js";
import type { Advice } from "../nics/advice.js";
import { Attachments } from "./attachments.js";
import { readCounters } from "./counters.js";
import { Mark } from "./fdb-buckets.js";
import { FdbTable } from "./fdb-table.js";
import { GatewayTable } from "./gateway-table.js";
import { InterfaceTable } from "./interface-table.js";
import { Place, structType } from "./layout.js";
import { PortSlots } from "./port-slots.js";
import { Programs } from "./programs.js";
import { Offload } from "./routing/offload.js";
import type { OffloadView } from "./routing/view.js";
import { readShared, sharedKey } from "./shared-table.js";
import { PEER_VLAN, StateWriter } from "./state-writer.js";
import { readTaps } from "./taps.js";
import type { Counters, DataPlane, DataPlaneOptions, InterfacePath } from "./types.js";

/** Few enough that a flood of new sources delays the protocols by a few milliseconds at most. */
const SIGHTINGS_PER_TURN = 1024;
const TAPS_PER_TURN = 128;

export function openDataPlane(options: DataPlaneOptions): DataPlane {
  return new BpfDataPlane(options);
}

class BpfDataPlane implements DataPlane {
  readonly adopted: boolean;
  readonly gateways: GatewayTable;
  private readonly programs: Programs;
  private readonly fdb: FdbTable;
  private readonly slots: PortSlots;
  private readonly interfaces: InterfaceTable;
  private readonly writer: StateWriter;
  private readonly attachments: Attachments;
  private readonly routing: Offload;
  private readonly watchers: (Closable | null)[];
  private wanted: ForwardingState | null = null;

  constructor({ pinDir, adopt, onSightings, onTaps, onStray, onNotice }: DataPlaneOptions) {
    const programs = (this.programs = new Programs(pinDir));
    this.adopted = adopt && programs.reused;
    this.fdb = new FdbTable(
      programs.maps.fdb.mmap(),
      programs.state.field("fdb_buckets"),
      programs.state.get("fdb_seed"),
    );
    this.slots = new PortSlots(programs.labels, () => ({
      slots: this.fdb.slotsInUse(),
      names: this.writer.namesInUse(),
    }));
    this.gateways = new GatewayTable(programs.maps.gateways.mmap(), this.slots);
    this.interfaces = new InterfaceTable(programs);
    this.writer = new StateWriter(programs, this.slots, this.interfaces, this.fdb);
    const rewrite = (): void => this.writer.rewrite();
    this.attachments = new Attachments(
      programs,
      this.interfaces,
      this.slots,
      rewrite,
      (subject, { reason }) => {
        const message = reason === null ? "forwards in native XDP" : `falls back to tc: ${reason}`;
        onNotice({ level: reason === null ? "info" : "warn", subject, message });
      },
      onNotice,
    );
    this.routing = new Offload(programs, onNotice);
    if (programs.reused && !adopt) this.empty();
    this.watchers = [
      this.routing,
      programs.maps.sightings.readRing(SIGHTINGS_PER_TURN, (records) =>
        onSightings(this.sightingsIn(records)),
      ),
      programs.maps.taps.readRing(TAPS_PER_TURN, (records) => {
        const { taps, strays } = readTaps(records, this.slots, this.interfaces);
        if (taps.length > 0) onTaps?.(taps);
        for (const stray of strays) onStray?.(stray);
      }),
      watchXdpFeatures((ifindexes) => this.attachments.refreshEgress(ifindexes)),
    ];
  }

  checkInterfaces(config: Config): void {
    runNow(this.checkingInterfaces(config));
  }

  checkingInterfaces(config: Config): Job {
    return this.attachments.check(config);
  }

  syncInterfaces(config: Config): Map<string, string> {
    return runNow(this.syncingInterfaces(config));
  }

  *syncingInterfaces(config: Config): Job<Map<string, string>> {
    const unusable = yield* this.attachments.sync(config);
    yield* this.routing.configure(config.routing, Object.keys(config["host-interfaces"]));
    this.programs.unpinOutdated();
    this.updateHostCarriers();
    return unusable;
  }

  apply(state: ForwardingState): void {
    if (state === this.wanted) return;
    this.writer.apply(state);
    this.wanted = state;
    this.updateHostCarriers();
  }

  writeFdb(changes: readonly FdbChange[]): Address[] {
    const refused: Address[] = [];
    for (const change of changes) {
      if (change.port === null) this.fdb.delete(change);
      else if (!this.fdb.set(change, this.slots.slotOf(change.port), change.static)) refused.push(change);
    }
    return refused;
  }

  readFdb(): FdbBatch[] {
    return this.fdb
      .all(PEER_VLAN)
      .map(({ slot, ...batch }) => ({ ...batch, port: this.slots.nameOf(slot) ?? "" }));
  }

  sweepHits(): Iterable<Address> {
    return this.fdb.sweep(Mark.hit);
  }

  sweepNextHops(): Iterable<Address> {
    return this.fdb.sweep(Mark.routed);
  }

  renewLease(milliseconds: number): boolean {
    const lease = this.programs.state.field("lease_until");
    const unbroken = lease.wide === 0n || this.leaseHolds();
    lease.wide = process.hrtime.bigint() + BigInt(Math.round(milliseconds * 1e6));
    return unbroken;
  }

  leaseHolds(): boolean {
    return process.hrtime.bigint() < this.programs.state.field("lease_until").wide;
  }

  heardMark(link: string, system: Mac): Uint8Array {
    return this.mark(this.slots.slotOf(link), this.slots.slotOf(peerPortName(system)));
  }

  trafficMark(reader: "probes" | "carrier"): Uint8Array {
    return this.mark(0, reader === "probes" ? 0 : 1);
  }

  sharedAddresses(): SharedAddress[] {
    return readShared(this.programs.maps.shared);
  }

  share(address: SharedAddress): void {
    this.programs.maps.shared.update(sharedKey(address), u8(Number(address.everywhere)));
  }

  unshare(address: SharedAddress): void {
    this.programs.maps.shared.delete(sharedKey(address));
  }

  counters(): Counters {
    const attached = this.interfaces.entries().filter(({ name }) => this.attachments.paths.has(name));
    return readCounters(
      this.programs,
      attached.sort((a, b) => a.name.localeCompare(b.name, "en")),
      (this.wanted?.ports ?? []).map(({ name }) => ({ name, slot: this.slots.slotOf(name) })),
    );
  }

  offload(): OffloadView {
    return this.routing.view(readCounters(this.programs, [], []).events);
  }

  paths(): Record<string, InterfacePath> {
    return Object.fromEntries(this.attachments.paths);
  }

  advice(name: string): Advice[] {
    return this.attachments.advisor.of(name);
  }

  close(): void {
    this.attachments.close();
    for (const watcher of this.watchers) watcher?.close();
    this.programs.close();
  }

  destroy(): void {
    this.empty();
    runNow(this.attachments.releaseAll());
    this.programs.unpinAll();
    this.close();
  }

  private empty(): void {
    this.programs.state.field("lease_until").wide = 0n;
    this.writer.apply({ system: ZERO_MAC, ports: [], portal: null });
    this.fdb.clear();
    this.gateways.write(new Map());
    this.gateways.remember(null);
  }

  private updateHostCarriers(): void {
    for (const port of this.wanted?.ports ?? [])
      if (port.kind === "host") this.attachments.setHostCarrier(port.name, port.carrier);
  }

  private mark(row: number, column: number): Uint8Array {
    return Place.of("heard", this.programs.maps.heard.mmap()).field("marks").at(row).at(column).bytes;
  }

  private sightingsIn(records: Buffer): FdbEntry[] {
    return Array.from({ length: records.length / structType("sighting").size }, (_, index) => {
      const sighting = Place.of("sighting", records, index);
      const port = this.slots.nameOf(sighting.get("port")) ?? "";
      return { mac: readMac(sighting.field("mac").bytes, 0), vlan: sighting.get("vlan"), port };
    });
  }
}
