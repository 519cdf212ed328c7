/** FDB synchronisation with every other system, and the names that MSLAGs have in this system's FDB. */
import { foreignLagName, peerPortName } from "../../base/model/forwarding.js";
import type { Mac } from "../../base/wire/mac.js";
import type { Fdb } from "../../switching/fdb.js";
import type { Channel } from "./channel.js";
import { FdbReceiver } from "./fdb-receiver.js";
import { FdbSender } from "./fdb-sender.js";
import type { Neighbours } from "./neighbours.js";
import { WHOLE_SYSTEM } from "./packets.js";

/**
 * A lost system's addresses need an heir to announce them: a system that joins later would not hear of them, and
 * the data planes that have them do not report them. Systems take turns, lowest MAC first, and the first
 * announcement relieves the others. A turn is long enough to send 100,000 addresses.
 */
const HEIR_TURN = 1000;
const MOST_TURNS = 5;

export class FdbSync {
  readonly sender: FdbSender;
  private readonly receivers = new Map<Mac, FdbReceiver>();
  private names: ReadonlyMap<number, string> = new Map();
  private ids: ReadonlyMap<string, number> = new Map();
  /** When this system claims the inherited addresses that no other has. */
  private claimAt = Infinity;

  constructor(
    private readonly fdb: Fdb,
    private readonly channel: Channel,
    private readonly neighbours: Neighbours,
  ) {
    this.sender = new FdbSender(fdb, channel, (port) => this.ids.get(port) ?? 0);
  }

  get deadline(): number {
    let deadline = Math.min(this.sender.deadline, this.claimAt);
    for (const [system, receiver] of this.receivers) {
      if (this.neighbours.isLive(system)) deadline = Math.min(deadline, receiver.deadline);
    }
    return deadline;
  }

  isSynchronised(system: Mac): boolean {
    return this.receivers.get(system)?.synchronised === true;
  }

  from(system: Mac): FdbReceiver {
    let receiver = this.receivers.get(system);
    if (receiver === undefined) {
      const ownPorts = peerPortName(system);
      // Where the network sides are joined elsewhere, each system finds those addresses on its own ports.
      receiver = new FdbReceiver(system, this.fdb, (mslag) =>
        mslag !== 0 ? this.nameOf(mslag) : this.channel.settings.config["carry-network"] ? ownPorts : null,
      );
      this.receivers.set(system, receiver);
    }
    return receiver;
  }

  forget(system: Mac, now: number): void {
    this.receivers.delete(system);
    this.fdb.inherit(system, now);
    const { mac } = this.channel.settings.system;
    const ahead = this.neighbours.side.filter((other) => other.system < mac).length;
    this.claimAt = now + Math.min(ahead + 1, MOST_TURNS) * HEIR_TURN;
  }

  /** The FDB outlives the portal when a reload removes or replaces it. */
  close(now: number): void {
    for (const system of this.receivers.keys()) this.forget(system, now);
    this.fdb.stopAnnouncing();
  }

  askForAllTables(): void {
    for (const receiver of this.receivers.values()) receiver.startOver();
  }

  /** `names` holds this system's MSLAGs by id. */
  setMslags(names: ReadonlyMap<number, string>): void {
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
    if (now >= this.claimAt) {
      this.claimAt = Infinity;
      this.fdb.claimInherited(new Set(this.ids.keys()));
    }
    this.sender.flush(this.neighbours.known.size > 0, now);
    for (const [system, receiver] of this.receivers) {
      const request = this.neighbours.isLive(system) ? receiver.request(now) : null;
      if (request !== null) this.channel.send(system, WHOLE_SYSTEM, request);
    }
  }

  private nameOf(id: number): string {
    return this.names.get(id) ?? foreignLagName(id);
  }
}
