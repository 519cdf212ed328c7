/** This system's own ports in one MSLAG: what it reports of them, and what the master has assigned. */
import { same } from "../../base/model/keep.js";
import type { SystemId } from "../../base/wire/system-id.js";
import type { LocalMember, MemberDirective } from "../../portal/protocol.js";
import { preferredNumber, whyForced } from "./assignment.js";
import {
  type Assignment,
  type Configuration,
  Forced,
  type PortPartner,
  type PortReport,
  SPEEDS,
} from "./packets.js";
import type { Part } from "./roster.js";

const DISTRIBUTING = 0x20;
const UNASSIGNED = "waiting for the MSLAG's master to configure the port";

function reportOf(member: LocalMember, assigned: Assignment | null): PortReport {
  const { index, portPriority, status, usable, actorState } = member;
  const fullDuplex = status?.fullDuplex ?? true;
  return {
    index,
    priority: portPriority,
    status: {
      enabled: status !== null,
      up: status?.up ?? false,
      fullDuplex,
      speed: SPEEDS.findLast((speed) => speed <= (status?.speed ?? 0)) ?? 0,
      // Linux does not name the medium, but Ethernet is shared only in half duplex.
      pointToPoint: fullDuplex,
    },
    usable,
    distributing: (actorState & DISTRIBUTING) !== 0,
    assigned,
  };
}

export class OwnPorts implements Part {
  ports: readonly PortReport[] = [];
  partners: readonly PortPartner[] = [];
  assignments: ReadonlyMap<number, Assignment> = new Map();

  constructor(public system: SystemId) {}

  /** Returns which of `ports` and `partners` changed. */
  describe(members: readonly LocalMember[]): { ports: boolean; partners: boolean } {
    const ports = members.map((member) => reportOf(member, this.assignments.get(member.index) ?? null));
    const partners = members.flatMap(({ index, partner }) => (partner === null ? [] : [{ index, partner }]));
    const changed = {
      ports: !same(ports, this.ports),
      partners: !same(partners, this.partners),
    };
    this.ports = ports;
    this.partners = partners;
    return changed;
  }

  configure(configuration: Configuration): void {
    const assignments = new Map<number, Assignment>();
    for (const report of this.ports) {
      const before = this.assignments.get(report.index);
      const given = configuration.ports.find(({ index }) => index === report.index);
      if (given === undefined) {
        if (before !== undefined) assignments.set(report.index, before);
      } else if ("forced" in given) {
        const priority = before?.priority ?? report.priority;
        assignments.set(report.index, { number: given.number, priority, forced: given.forced });
      } else if (before !== undefined) {
        assignments.set(report.index, {
          number: given.number,
          priority: given.priority,
          forced: before.forced,
        });
      }
    }
    this.assignments = assignments;
  }

  /** Whether the master holds the member because it hears another partner than the MSLAG's. */
  strays({ index }: LocalMember): boolean {
    return ((this.assignments.get(index)?.forced ?? 0) & Forced.partner) !== 0;
  }

  directiveFor({ index, portPriority }: LocalMember): MemberDirective {
    const assigned = this.assignments.get(index);
    if (assigned === undefined) {
      return { portNumber: preferredNumber(this.system.mac, index), portPriority, hold: UNASSIGNED };
    }
    return { portNumber: assigned.number, portPriority: assigned.priority, hold: whyForced(assigned.forced) };
  }
}
