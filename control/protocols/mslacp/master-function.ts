/** The Master Function (2.3.3): plans every port of the MSLAG, configures the others and keeps the backup ready. */
import { same } from "../../base/model/keep.js";
import type { Mac } from "../../base/wire/mac.js";
import { compareSystemIds, type SystemId } from "../../base/wire/system-id.js";
import type { RemoteLag } from "../../portal/protocol.js";
import { type Candidate, planPorts } from "./assignment.js";
import type { Electorate } from "./election.js";
import type { Assignment, Packet } from "./packets.js";
import { Repeater } from "./repeater.js";
import { type Member, type Part, type Roster, slaveRecord } from "./roster.js";

/** The bits of Actor_State that the master has a say in. */
const AGGREGATION = 0x04;
const SYNCHRONIZATION = 0x08;

export interface Duties {
  readonly own: Part;
  readonly identity: SystemId;
  readonly key: number;
  readonly maxLinks: number | undefined;
  readonly backup: Mac | null;
  readonly remotes: readonly RemoteLag[];
}

function sameAssignment(a: Assignment | null | undefined, b: Assignment | undefined): boolean {
  return a?.number === b?.number && a?.priority === b?.priority && a?.forced === b?.forced;
}

export class MasterFunction {
  private plannedRevision = -1;
  private plannedLimit: number | undefined;
  private partner: string | null = null;
  private readonly synchronisation = new Repeater();
  private synchronised: Mac | null = null;
  /** Master Changes sent to each slave that has not acknowledged one. */
  private readonly unacknowledged = new Map<Mac, number>();
  private readonly awaitUntil: number;
  private patient = true;

  /** Until the `awaited` systems have reported, a plan could hand out their port numbers or exceed max-links. */
  constructor(
    private readonly host: Electorate,
    private readonly roster: Roster,
    private awaited: readonly Mac[],
    now: number,
  ) {
    this.awaitUntil = now + host.timers.wait;
    for (const member of roster.members.values()) member.heardAt = now;
  }

  announceChange(): void {
    for (const slave of this.awaited) this.sendChange(slave, 1);
  }

  receive(packet: Packet, now: number): void {
    switch (packet.body.type) {
      case "master-change-acknowledgement":
      case "query-acknowledgement":
      case "backup-master-hello":
      case "slave-hello":
      case "partner-information":
        this.unacknowledged.delete(packet.sender.mac);
        this.roster.hear(packet, now);
    }
  }

  lose(system: Mac): void {
    this.roster.remove(system);
    this.unacknowledged.delete(system);
    this.awaited = this.awaited.filter((other) => other !== system);
  }

  /** This system's own ports or settings changed. */
  invalidate(): void {
    this.plannedRevision = -1;
  }

  /** Configures again each system that has not confirmed its assignments. */
  recheck(): void {
    for (const member of this.roster.members.values()) member.unchecked ||= member.ports !== null;
  }

  resynchronise(): void {
    this.synchronisation.changed();
  }

  beat(now: number): void {
    const { hold, queries } = this.host.timers;
    for (const [system, { heardAt }] of this.roster.members) if (now - heardAt >= hold) this.lose(system);
    for (const [slave, sent] of this.unacknowledged) {
      if (sent < queries) this.sendChange(slave, sent + 1);
      else this.unacknowledged.delete(slave);
    }
    this.patient &&= now < this.awaitUntil;
    this.synchronisation.beat();
  }

  /** Returns whether the assignments of this system's own ports may have changed. */
  plan(duties: Duties): boolean {
    this.awaited = this.awaited.filter((system) => !this.roster.members.get(system)?.ports);
    if (this.waiting) return false;
    const limit = this.limit(duties);
    if (this.plannedRevision === this.roster.revision && this.plannedLimit === limit) return false;
    this.plannedRevision = this.roster.revision;
    this.plannedLimit = limit;
    const parts = [duties.own, ...this.roster.members.values()];
    const candidates = new Map(parts.map((part) => [part, candidatesOf(part)]));
    const plan = planPorts([...candidates.values()].flat(), limit, this.partner);
    this.partner = plan.partner;
    for (const [part, ports] of candidates) {
      const assignments = new Map<number, Assignment>();
      for (const port of ports) {
        const assignment = plan.assignments.get(port);
        if (assignment !== undefined) assignments.set(port.report.index, assignment);
      }
      if (same(assignments, part.assignments)) continue;
      part.assignments = assignments;
      const member = this.roster.members.get(part.system.mac);
      if (member !== undefined) member.unchecked = true;
    }
    this.synchronisation.changed();
    return true;
  }

  flush(duties: Duties): void {
    if (this.waiting) return;
    for (const member of this.roster.members.values()) {
      if (member.unchecked && !runsAsPlanned(member, duties.identity)) this.configure(member, duties);
      member.unchecked = false;
    }
    const { backup } = duties;
    if (backup !== this.synchronised) this.synchronisation.changed();
    this.synchronised = backup;
    if (!this.synchronisation.take() || backup === null) return;
    for (const [system, member] of this.roster.members) {
      if (system === backup || member.ports === null) continue;
      this.host.send(backup, {
        type: "master-synchronisation",
        slaves: [slaveRecord(member)],
        maxLinks: member.maxLinks ?? undefined,
      });
    }
  }

  private get waiting(): boolean {
    return this.patient && this.awaited.length > 0;
  }

  /**
   * The lowest max-links of any system (2.2.5). A system whose daemon is restarting cannot report, but its links
   * go on counting.
   */
  private limit({ maxLinks, remotes }: Duties): number | undefined {
    const most = Math.min(
      maxLinks ?? Infinity,
      ...[...this.roster.members.values()].map((member) => member.maxLinks ?? Infinity),
    );
    if (most === Infinity) return undefined;
    const unreported = remotes.filter(({ system }) => this.awaited.includes(system));
    return unreported.reduce((left, { advert }) => left - advert.activeLinks.length, most);
  }

  private sendChange(slave: Mac, count: number): void {
    this.unacknowledged.set(slave, count);
    this.host.send(slave, { type: "master-change" });
  }

  private configure({ system, assignments, partners }: Member, { identity, key }: Duties): void {
    const ports = [...assignments].map(([index, assignment]) => ({
      ...assignment,
      index,
      key,
      systemPriority: identity.priority,
      actorState: AGGREGATION | (assignment.forced === 0 ? SYNCHRONIZATION : 0),
      partnerState: partners.find((port) => port.index === index)?.partner.state ?? 0,
    }));
    this.host.send(system.mac, { type: "configuration", kind: "basic", ports });
    this.host.send(system.mac, { type: "configuration", kind: "lacpdu", ports });
  }
}

function candidatesOf({ system, ports, partners, assignments }: Part): Candidate[] {
  return (ports ?? []).map((report) => ({
    system: system.mac,
    report,
    partner: partners.find(({ index }) => index === report.index)?.partner ?? null,
    previous: assignments.get(report.index),
  }));
}

function runsAsPlanned({ identity, ports, assignments }: Member, wanted: SystemId): boolean {
  if (identity === null || compareSystemIds(identity, wanted) !== 0) return false;
  return (ports ?? []).every(({ index, assigned }) => sameAssignment(assigned, assignments.get(index)));
}
