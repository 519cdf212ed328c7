/** One FDB for the whole portal: each system sends the addresses that it sees, and enters those of the others. */
import { foreignLagId, isPeerPort } from "../../base/model/fdb.js";
import { foreignLagName, peerPortName } from "../../base/model/forwarding.js";
import type { Mac } from "../../base/wire/mac.js";
import { Writer } from "../../base/wire/octets.js";
import type { Fdb } from "../../switching/fdb.js";
import type { PortalSettings } from "../protocol.js";
import {
  type FdbParcel,
  type FdbRequest,
  type FdbSynchronisation,
  type StreamPosition,
  writeFdbRequest,
} from "./packets.js";
import { FdbReceiver } from "./receiver.js";
import { FdbSender } from "./sender.js";

/**
 * A lost system's addresses need an heir to announce them: a system that joins later would not hear of them, and
 * the data planes that have them do not report them. Systems take turns, lowest MAC first, and the first
 * announcement relieves the others. A turn is long enough to send 100,000 addresses.
 */
const HEIR_TURN = 1000;
const MOST_TURNS = 5;
/**
 * A restarted daemon has its links to take over first, and its data plane still holds the addresses. So exchanging
 * the tables, which would keep it busy, waits this many milliseconds for each address.
 */
const REST_PER_ADDRESS = 0.005;

/** What carries the packets, and knows who is there: MSLACP, or the portal channel. */
export interface FdbCarrier {
  readonly updatesPerPacket: number;
  /** The systems that packets reach now. */
  live(): readonly Mac[];
  send(parcel: FdbParcel): void;
}

export class SharedFdb {
  private readonly sender: FdbSender;
  private readonly receivers = new Map<Mac, FdbReceiver>();
  private names: ReadonlyMap<number, string> = new Map();
  private ids: ReadonlyMap<string, number> = new Map();
  private carryNetwork: boolean;
  /** When this system claims the inherited addresses that no other has. */
  private claimAt = Infinity;
  /** Undefined until the first flush. */
  private restUntil: number | undefined;

  constructor(
    private readonly settings: PortalSettings,
    private readonly fdb: Fdb,
    private readonly carrier: FdbCarrier,
  ) {
    this.carryNetwork = settings.config["carry-network"];
    this.sender = new FdbSender(fdb, settings.random, carrier.updatesPerPacket, (port) =>
      isPeerPort(port) ? null : (this.ids.get(port) ?? foreignLagId(port) ?? 0),
    );
  }

  /** Where this system's next packet will be. The others must hear it regularly, to notice a lost last packet. */
  get position(): StreamPosition {
    return this.sender.position;
  }

  get deadline(): number {
    let deadline = Math.min(this.sender.deadline, this.claimAt);
    for (const system of this.carrier.live())
      deadline = Math.min(deadline, this.receivers.get(system)?.deadline ?? Infinity);
    return Math.max(deadline, this.restUntil ?? -Infinity);
  }

  isSynchronised(system: Mac): boolean {
    return this.receivers.get(system)?.synchronised === true;
  }

  notePosition(system: Mac, position: StreamPosition): void {
    this.from(system).notePosition(position);
  }

  receive(system: Mac, packet: FdbSynchronisation | FdbRequest, now: number): void {
    if (packet.type === "fdb-request") this.sender.request(system, packet, now);
    else this.from(system).receive(packet, now);
  }

  forget(system: Mac, now: number): void {
    this.receivers.delete(system);
    this.inherit(system, now);
  }

  /** The FDB outlives the portal when a reload removes or replaces it. */
  close(now: number): void {
    for (const system of this.receivers.keys()) this.forget(system, now);
    this.fdb.stopAnnouncing();
  }

  /** Where the network sides are joined elsewhere, each system finds the others' hosts on its own ports. */
  setCarryNetwork(carryNetwork: boolean): void {
    if (carryNetwork === this.carryNetwork) return;
    this.carryNetwork = carryNetwork;
    for (const receiver of this.receivers.values()) receiver.startOver();
  }

  /** `names` holds this system's multi-chassis LAGs by id. */
  setLags(names: ReadonlyMap<number, string>): void {
    const renamed = new Map<string, string>();
    for (const id of new Set([...this.names.keys(), ...names.keys()])) {
      const name = names.get(id) ?? foreignLagName(id);
      if (name !== this.nameOf(id)) renamed.set(this.nameOf(id), name);
    }
    this.names = names;
    this.ids = new Map([...names].map(([id, name]) => [name, id]));
    if (renamed.size === 0) return;
    this.fdb.renamePorts(renamed);
    if (this.receivers.size > 0) this.fdb.announceAll();
  }

  flush(now: number): void {
    this.restUntil ??= now + Math.floor(this.fdb.size * REST_PER_ADDRESS);
    if (now < this.restUntil) return;
    if (now >= this.claimAt) {
      this.claimAt = Infinity;
      this.fdb.claimInherited(new Set(this.ids.keys()));
    }
    for (const parcel of this.sender.flush(this.receivers.size > 0, now)) this.carrier.send(parcel);
    for (const to of this.carrier.live()) {
      const request = this.receivers.get(to)?.request(now);
      if (request)
        this.carrier.send({ to, type: request.type, body: writeFdbRequest(new Writer(), request).finish() });
    }
  }

  /** The name of a multi-chassis LAG in this system's FDB. */
  nameOf(id: number): string {
    return this.names.get(id) ?? foreignLagName(id);
  }

  private inherit(system: Mac, now: number, epoch?: number): void {
    this.fdb.inherit(system, now, epoch);
    const ahead = this.carrier.live().filter((other) => other < this.settings.system.mac).length;
    this.claimAt = now + Math.min(ahead + 1, MOST_TURNS) * HEIR_TURN;
  }

  private from(system: Mac): FdbReceiver {
    let receiver = this.receivers.get(system);
    if (receiver === undefined) {
      const ownPorts = peerPortName(system);
      receiver = new FdbReceiver(
        system,
        this.fdb,
        (id) => (id !== 0 ? this.nameOf(id) : this.carryNetwork ? ownPorts : null),
        (epoch, now) => this.inherit(system, now, epoch),
      );
      this.receivers.set(system, receiver);
    }
    return receiver;
  }
}
