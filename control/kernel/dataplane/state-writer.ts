/** Brings the maps to the wanted forwarding state, writing only the ports that differ. */
import {
  type ForwardingState,
  isPeerLink,
  type Peer,
  peerPortName,
  type Port,
  type VlanMembership,
} from "../../base/model/forwarding.js";
import { carriedVlans } from "../../base/model/guards.js";
import { TAG_TYPES, type TagKind } from "../../base/wire/ethernet.js";
import type { FdbTable } from "./fdb-table.js";
import { FloodWriter } from "./flood-writer.js";
import { GuardWriter, vlanBitmap } from "./guard-writer.js";
import type { InterfaceTable } from "./interface-table.js";
import { LagWriter } from "./lag-writer.js";
import { constant, Place } from "./layout.js";
import type { PortSlots } from "./port-slots.js";
import type { Programs } from "./programs.js";

const KINDS = {
  none: constant("PORT_NONE"),
  single: constant("PORT_SINGLE"),
  host: constant("PORT_HOST"),
  lag: constant("PORT_LAG"),
  peer: constant("PORT_PEER"),
};
const NO_VLANS: VlanMembership = { tagged: [], native: null };
/** The FDB finds a peer's slot by its MAC, in a VLAN that no frame can be in. */
export const PEER_VLAN = 0;

function interfacesOf(port: Port): { name: string; collecting: boolean }[] {
  if (port.kind === "lag") return [...port.members];
  return [{ name: port.name, collecting: port.kind === "host" || port.open }];
}

function peerLinkUse(port: Port): number {
  if (port.kind === "host" || !isPeerLink(port)) return 0;
  return constant(port.vlans === "peer-link" ? "PEER_LINK_ONLY" : "PEER_LINK_SHARED");
}

export class StateWriter {
  private readonly state: Place;
  private readonly framing: Place;
  private readonly lags: LagWriter;
  private readonly floods: FloodWriter;
  private readonly guards: GuardWriter;
  private last: ForwardingState | null = null;
  /** The ports in the maps. One that was adopted has no known content. */
  private readonly written = new Map<string, Port | undefined>();
  private readonly peers = new Set<string>();

  constructor(
    programs: Programs,
    private readonly slots: PortSlots,
    private readonly interfaces: InterfaceTable,
    private readonly fdb: FdbTable,
  ) {
    this.state = programs.state;
    this.framing = Place.of("framing", programs.maps.framing.mmap());
    this.lags = new LagWriter(programs, slots, (name) => interfaces.slotOf(name));
    this.floods = new FloodWriter(this.state, slots);
    this.guards = new GuardWriter(programs);
    for (const [name, slot] of slots.entries()) {
      const kind = this.state.field("ports").at(slot).get("kind");
      if (kind === KINDS.peer) this.peers.add(name);
      else if (kind !== KINDS.none) this.written.set(name, undefined);
    }
  }

  /** Break before make: interfaces close first, and open only when their filters and tables are in place. */
  apply(wanted: ForwardingState): void {
    const previous = this.last;
    this.last = wanted;
    if (wanted.system !== previous?.system || wanted.tag !== previous.tag) this.forgetContents();
    const changed = wanted.ports.filter((port) => this.written.get(port.name) !== port);
    const names = new Set(wanted.ports.map(({ name }) => name));
    const gone = [...this.written.keys()].filter((name) => !names.has(name));

    for (const port of changed) this.closeInterfaces(port.name, interfacesOf(port));
    for (const name of gone) this.removePort(name);
    if (wanted.portal !== previous?.portal || wanted.system !== previous.system) this.writePortal(wanted);
    if (previous === null || wanted.tag !== previous.tag) this.writeTag(wanted.tag ?? "c-tag");
    for (const port of changed) this.writePort(port, wanted);
    this.floods.write(wanted);
    this.guards.setLoopProtection(wanted.loopProtection ?? false);
    for (const port of changed) this.openInterfaces(port);
    this.lags.services.keepOnly(() => this.serviceMapsInUse());
    this.interfaces.freeVacated();
  }

  /** For when interfaces have changed their slots. */
  rewrite(): void {
    const wanted = this.last;
    this.last = null;
    if (wanted !== null) this.apply(wanted);
  }

  namesInUse(): Set<string> {
    const wanted = this.last?.ports.map(({ name }) => name) ?? [];
    return new Set([...this.written.keys(), ...this.peers, ...wanted]);
  }

  private forgetContents(): void {
    for (const name of this.written.keys()) this.written.set(name, undefined);
  }

  private port(name: string): Place {
    return this.state.field("ports").at(this.slots.slotOf(name));
  }

  private closeInterfaces(port: string, kept: { name: string; collecting: boolean }[]): void {
    const slot = this.slots.slotOf(port);
    for (const name of this.interfaces.namesOn(slot)) {
      const member = kept.find((candidate) => candidate.name === name);
      if (member?.collecting !== true) this.interfaces.assign(name, member === undefined ? 0 : slot, false);
    }
  }

  private openInterfaces(port: Port): void {
    const slot = this.slots.slotOf(port.name);
    for (const { name, collecting } of interfacesOf(port)) this.interfaces.assign(name, slot, collecting);
  }

  private removePort(name: string): void {
    this.closeInterfaces(name, []);
    this.writeVlans(name, NO_VLANS);
    this.guards.write(this.slots.slotOf(name), undefined);
    this.setLagId(name, 0);
    this.port(name).set({
      next: 0,
      kind: KINDS.none,
      peer_link: false,
      discard_wrong: false,
      has_gateway: false,
    });
    this.written.delete(name);
  }

  private writePort(port: Port, wanted: ForwardingState): void {
    const place = this.port(port.name);
    const kind = place.get("kind");
    if (kind !== KINDS[port.kind] && kind !== KINDS.none) this.removePort(port.name);
    const old = this.written.get(port.name);

    if (port.kind === "lag") {
      if (kind !== KINDS.lag) place.set({ kind: KINDS.lag, next: this.freeTables() });
      this.lags.write(place, port, old?.kind === "lag" ? old : undefined, wanted);
    } else {
      place.set({ next: port.kind === "host" || port.open ? this.interfaces.slotOf(port.name) : 0 });
    }
    place.set({ kind: KINDS[port.kind], peer_link: peerLinkUse(port) });
    this.setLagId(port.name, (port.kind === "lag" ? port.id : null) ?? 0);
    this.guards.write(this.slots.slotOf(port.name), port, old);
    const vlans = carriedVlans(port);
    const oldVlans = old && carriedVlans(old);
    if (vlans.tagged !== oldVlans?.tagged || vlans.native !== oldVlans.native)
      this.writeVlans(port.name, vlans);
    this.written.set(port.name, port);
  }

  /** In the order of the wire, so that the programs need not swap it. */
  private writeTag(tag: TagKind): void {
    const type = TAG_TYPES[tag];
    this.framing.set({ tag: (type >> 8) | ((type & 0xff) << 8) });
  }

  private setLagId(name: string, id: number): void {
    const slot = this.slots.slotOf(name);
    const previous = this.state.field("lag_ports").at(this.port(name).get("lag_id"));
    if (previous.value === slot && this.port(name).get("lag_id") !== id) previous.value = 0;
    this.port(name).set({ lag_id: id });
    if (id !== 0) this.state.field("lag_ports").at(id).value = slot;
  }

  private writeVlans(name: string, { tagged, native }: VlanMembership): void {
    this.state.field("vlans").at(this.slots.slotOf(name)).bytes.set(vlanBitmap(tagged));
    this.port(name).set({ native_vlan: native ?? 0 });
  }

  private lagPlaces(): Place[] {
    return [...this.written.keys()]
      .map((name) => this.port(name))
      .filter((port) => port.get("kind") === KINDS.lag);
  }

  private freeTables(): number {
    const used = new Set(this.lagPlaces().map((port) => port.get("next")));
    for (let index = 1; index < constant("TABLE_SLOTS"); index++) {
      if (used.has(index)) continue;
      this.lags.empty(index);
      return index;
    }
    throw new Error("the data plane has no room for another LAG");
  }

  private serviceMapsInUse(): Set<number> {
    const classifiers = this.lagPlaces().flatMap((port) => [
      port.field("classifier"),
      port.field("gateway_classifier"),
    ]);
    return new Set(classifiers.map((classifier) => classifier.get("service_map")));
  }

  private writePortal({ system, portal }: ForwardingState): void {
    const wanted = new Map<string, Peer>(portal?.peers.map((peer) => [peerPortName(peer.system), peer]));
    for (const name of this.peers) {
      if (wanted.has(name)) continue;
      this.fdb.delete({ mac: name.slice(peerPortName("").length), vlan: PEER_VLAN });
      this.port(name).set({ kind: KINDS.none, next: 0 });
      this.peers.delete(name);
    }
    // Before a peer is added, since it may be one that takes no UDP envelope.
    this.framing.set({ udp_room: portal?.udpRoom ?? 0 });
    this.state.setMac("system", system);
    this.state.set({
      sync_vlan: portal?.syncVlan ?? 0,
      gateway_style: portal?.style === "gateway",
      carry_network: portal?.carryNetwork ?? false,
    });
    for (const [name, peer] of wanted) {
      this.port(name).setMac("mac", peer.system);
      this.port(name).set({ next: this.slots.slotOf(peer.via), kind: KINDS.peer });
      this.fdb.set({ mac: peer.system, vlan: PEER_VLAN }, this.slots.slotOf(name), true);
      this.peers.add(name);
    }
  }
}
