/** What the master knows of the other systems in an MSLAG, and the backup's copy of it. */
import { same } from "../../base/model/keep.js";
import type { Mac } from "../../base/wire/mac.js";
import type { SystemId } from "../../base/wire/system-id.js";
import type { Assignment, Packet, PortPartner, PortReport, SlaveRecord } from "./packets.js";

/** One system's part in an MSLAG. */
export interface Part {
  readonly system: SystemId;
  /** Null until its first Hello. */
  ports: readonly PortReport[] | null;
  partners: readonly PortPartner[];
  /** By port index. */
  assignments: ReadonlyMap<number, Assignment>;
}

export interface Member extends Part {
  identity: SystemId | null;
  maxLinks: number | null;
  heardAt: number;
  /** Its Hello or its assignments are new, so the two must be compared. */
  unchecked: boolean;
}

export function slaveRecord({ system, ports, partners, assignments }: Part): SlaveRecord {
  return {
    system,
    ports: (ports ?? []).map((port) => ({
      ...port,
      assigned: assignments.get(port.index) ?? null,
      partner: partners.find(({ index }) => index === port.index)?.partner ?? null,
    })),
  };
}

export class Roster {
  readonly members = new Map<Mac, Member>();
  /** Rises whenever the ports must be planned again. */
  revision = 0;

  /** For the packets that a master gets from the other systems. */
  hear({ sender, identity, body }: Packet, now: number): void {
    const member = this.members.get(sender.mac) ?? this.add(sender, now);
    member.heardAt = now;
    if (body.type === "partner-information" && !same(member.partners, body.ports)) {
      member.partners = body.ports;
      this.revision++;
    }
    if (body.type !== "slave-hello" && body.type !== "backup-master-hello") return;
    member.identity = identity;
    member.unchecked = true;
    if (same(member.ports, body.ports) && member.maxLinks === body.maxLinks) return;
    member.maxLinks = body.maxLinks;
    member.ports = body.ports;
    this.revision++;
  }

  /** For a Master Synchronisation. */
  copy(
    { system, ports }: SlaveRecord,
    identity: SystemId | null,
    maxLinks: number | null,
    now: number,
  ): void {
    const member = this.add(system, now);
    member.maxLinks = maxLinks;
    member.identity = identity;
    member.ports = ports;
    member.partners = ports.flatMap(({ index, partner }) => (partner === null ? [] : [{ index, partner }]));
    member.assignments = new Map(
      ports.flatMap(({ index, assigned }) => (assigned === null ? [] : [[index, assigned]])),
    );
  }

  remove(system: Mac): void {
    if (this.members.delete(system)) this.revision++;
  }

  private add(system: SystemId, now: number): Member {
    const member = {
      system,
      ports: null,
      partners: [],
      assignments: new Map(),
      identity: null,
      maxLinks: null,
      heardAt: now,
      unchecked: false,
    };
    this.members.set(system.mac, member);
    return member;
  }
}
