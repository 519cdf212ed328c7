/** This system's part in one MSLAG: its role, its ports, and the directive that follows from them. */
import { createHash } from "node:crypto";
import { keep, keepList } from "../../base/model/keep.js";
import { LIMITS } from "../../base/model/limits.js";
import { type Mac, readMac } from "../../base/wire/mac.js";
import type { SystemId } from "../../base/wire/system-id.js";
import type { LagDirective, RemoteLag } from "../../portal/protocol.js";
import type { Channel } from "./channel.js";
import { type MslacpLag, type MslacpSettings, type Timers } from "./config.js";
import { Election, type Electorate } from "./election.js";
import { type Duties, MasterFunction } from "./master-function.js";
import { OwnPorts } from "./own-ports.js";
import { type Body, type Configuration, MSLACP_GROUP, type Packet } from "./packets.js";
import { Repeater } from "./repeater.js";
import { Retries } from "./retries.js";
import { type Member, type Part, Roster } from "./roster.js";
import type { MslagSnapshot } from "./snapshot.js";

const NO_MASTER = "starting: waiting for the MSLAG's master to be found or elected";
/** Tells a system that stands apart from the MSLAG whose System ID was taken from it. */
const APART_KEY = LIMITS.lagId + 1;

/** What holds for all MSLAGs of the system. */
export interface Conditions {
  /** Why every link must stay out of sync. */
  readonly hold: string | null;
  readonly mayLead: boolean;
  /** The start-up wait has passed with no other system in sight. */
  readonly alone: boolean;
  /** It is in a minority that cannot tell whether the others live, and shows its own System ID. */
  readonly apart: boolean;
}

export interface Surroundings {
  readonly channel: Channel;
  readonly settings: MslacpSettings;
  readonly timers: Timers;
  readonly conditions: Conditions;
  notify(subject: string, message: string): void;
}

function distributes({ ports }: Part): boolean {
  return ports?.some((port) => port.distributing) ?? false;
}

export class Mslag implements Electorate {
  readonly election = new Election(this);
  readonly own: OwnPorts;
  readonly roster = new Roster();
  identity: SystemId | null = null;
  remotes: readonly RemoteLag[] = [];
  /** Its ports send LACPDUs. A System ID chosen while withdrawn could lure the partner from the working side. */
  speaking = false;
  private key: number;
  private masterFunction: MasterFunction | null = null;
  private knownMaster: Mac | null = null;
  private knownRole = this.election.role;
  private helloDue = false;
  /** A standby port waits for a report to the master, and for its Configuration. */
  private readonly retries = new Retries();
  private readonly partnerInformation = new Repeater();
  /** The directive must be worked out again. */
  private stale = true;
  private conditions: Conditions | null = null;
  private current: LagDirective | null = null;
  private snapshotParts: readonly unknown[] = [];

  constructor(
    public lag: MslacpLag,
    private readonly around: Surroundings,
  ) {
    this.key = lag.id;
    this.own = new OwnPorts(this.system);
  }

  get id(): number {
    return this.lag.id;
  }

  /**
   * The Aggregator ID (2.3.3), a locally administered MAC. No packet has a field for it, so each system derives it
   * from what a Master Change leaves as it is.
   */
  get aggregator(): Mac | null {
    if (this.identity === null) return null;
    const digest = createHash("sha256").update(`${this.identity.mac}/${this.id}`).digest();
    return readMac(Buffer.concat([Buffer.of(0x02), digest]), 0);
  }

  get system(): SystemId {
    return this.around.settings.system;
  }

  get priority(): number {
    return this.around.settings.config.priority;
  }

  get timers(): Timers {
    return this.around.timers;
  }

  get deadline(): number {
    return Math.min(this.election.deadline, this.retries.deadline);
  }

  get mayLead(): boolean {
    return this.around.conditions.mayLead;
  }

  get hasOthers(): boolean {
    return this.remotes.length > 0;
  }

  /** Only the master's own following counts: when two sides meet, each sees the other's links at once. */
  get carrying(): boolean {
    const { apart, hold } = this.around.conditions;
    if (apart || hold !== null) return false;
    const follows = (member: Member): boolean =>
      member.identity?.mac === this.identity?.mac && distributes(member);
    return distributes(this.own) || [...this.roster.members.values()].some(follows);
  }

  send(destination: Mac, body: Body): void {
    this.around.channel.send(destination, this, body);
  }

  restore(snapshot: MslagSnapshot, now: number): void {
    this.identity = snapshot.identity;
    this.key = snapshot.key;
    this.speaking = snapshot.speaking;
    this.own.assignments = new Map(snapshot.assignments);
    this.election.restore(snapshot.election, now);
    this.knownRole = this.election.role;
    this.knownMaster = this.election.master;
    const priority = this.around.settings.config["system-priority"];
    if (priority !== (snapshot.configuredPriority ?? priority)) this.setSystemPriority(priority);
  }

  snapshot(): MslagSnapshot {
    const { id, identity, key, speaking } = this;
    return {
      id,
      identity,
      configuredPriority: this.around.settings.config["system-priority"],
      key,
      speaking,
      assignments: [...this.own.assignments],
      election: this.election.state,
    };
  }

  /** Whether `snapshot` may have changed since the last call. It costs far less than taking one. */
  takeChange(): boolean {
    const { role, master, backup, term } = this.election.state;
    const { identity, key, speaking, own, around } = this;
    const parts = [identity?.mac, identity?.priority, key, speaking, own.assignments, around.settings];
    const before = this.snapshotParts;
    this.snapshotParts = keepList(before, [...parts, role, master, backup, term]);
    return this.snapshotParts !== before;
  }

  setLag(lag: MslacpLag): void {
    if (lag.config !== this.lag.config) this.masterFunction?.invalidate();
    this.helloDue ||= lag.config["max-links"] !== this.lag.config["max-links"];
    this.lag = lag;
    this.stale = true;
  }

  setRemotes(remotes: readonly RemoteLag[], now: number): void {
    const gone = this.remotes.filter(({ system }) => !remotes.some((remote) => remote.system === system));
    this.remotes = remotes;
    this.stale = true;
    for (const { system } of gone) this.lose(system, now);
  }

  /** The master's setting is the MSLAG's. */
  setSystemPriority(priority: number): void {
    if (this.election.role !== "master" || this.identity === null) return;
    this.identity = { priority, mac: this.identity.mac };
    this.stale = true;
  }

  /** The partner must renegotiate every link, so the caller chooses the moment. */
  setSystemMac(mac: Mac): void {
    if (this.election.role !== "master" || this.identity === null || this.identity.mac === mac) return;
    this.identity = { priority: this.identity.priority, mac };
    this.stale = true;
    this.masterFunction?.recheck();
    this.around.notify(this.lag.name, `MSLAG ${this.id}: partners now see System ID ${mac}`);
  }

  /** The others may have given this system's role and port numbers away. */
  startOver(): void {
    this.election.startOver();
    this.own.assignments = new Map();
    this.stale = true;
  }

  /** Tells a system that has just appeared, or restarted, what it would otherwise wait a beat for. */
  greet(system: Mac): void {
    const { role, master, backup } = this.election;
    if (role === "master") this.election.sendMasterHello();
    if (system === backup) this.masterFunction?.resynchronise();
    if (system === master) this.partnerInformation.changed();
    if (system === master || role === "backup") this.helloDue = true;
  }

  receive(packet: Packet, now: number): void {
    const { sender, identity, body } = packet;
    // A query needs only the key (2.3.3). Whatever else a system says counts once it has said where its links are.
    if (body.type !== "master-query" && !this.remotes.some(({ system }) => system === sender.mac)) return;
    this.election.receive(packet, now);
    this.masterFunction?.receive(packet, now);
    if (sender.mac !== this.election.master) return;
    if (body.type === "configuration" && identity !== null) this.configure(identity, body);
    if (body.type !== "master-synchronisation" || this.election.role !== "backup") return;
    for (const slave of body.slaves) {
      if (this.remotes.some(({ system }) => system === slave.system.mac))
        this.roster.copy(slave, identity, body.maxLinks ?? null, now);
    }
  }

  beat(now: number): void {
    this.election.beat(now);
    this.masterFunction?.beat(now);
    this.partnerInformation.beat();
    this.helloDue = true;
  }

  /** The result keeps its identity while it is unchanged. */
  update(now: number): LagDirective {
    this.takeUpRole(this.election.advance(now), now);
    this.stale ||= this.conditions !== this.around.conditions;
    this.conditions = this.around.conditions;
    if (this.stale) this.describePorts(now);
    if (this.planPorts()) {
      this.stale = true;
      this.describePorts(now);
      this.retries.start(now);
    }
    if (this.retries.take(now)) {
      this.helloDue = true;
      this.partnerInformation.changed();
      this.masterFunction?.recheck();
    }
    if (this.stale || this.current === null) {
      this.speaking ||= this.identity !== null && this.conditions.hold === null;
      this.current = keep(this.current, this.directive());
    }
    this.stale = false;
    return this.current;
  }

  flush(): void {
    const { role, master } = this.election;
    const { priority, helloDue } = this;
    const { ports, partners } = this.own;
    const maxLinks = this.lag.config["max-links"] ?? null;
    this.helloDue = false;
    if (this.masterFunction !== null) return this.masterFunction.flush(this.duties());
    if (helloDue && role === "backup")
      this.send(MSLACP_GROUP, { type: "backup-master-hello", priority, ports, maxLinks });
    if (master === null) return;
    if (helloDue && role === "slave") this.send(master, { type: "slave-hello", priority, ports, maxLinks });
    if (this.partnerInformation.take()) this.send(master, { type: "partner-information", ports: partners });
  }

  private lose(system: Mac, now: number): void {
    this.election.lose(system, now);
    this.roster.remove(system);
    this.masterFunction?.lose(system);
  }

  private configure(identity: SystemId, configuration: Configuration): void {
    this.identity = identity;
    if (configuration.kind === "basic") this.key = configuration.ports[0]?.key ?? this.key;
    this.own.configure(configuration);
    this.stale = true;
  }

  private describePorts(now: number): void {
    const changed = this.own.describe(this.lag.members);
    this.helloDue ||= changed.ports;
    if (changed.partners) this.partnerInformation.changed();
    if (!changed.ports && !changed.partners) return;
    this.masterFunction?.invalidate();
    this.retries.start(now);
  }

  private takeUpRole(byMasterChange: boolean, now: number): void {
    const { role, master } = this.election;
    if (role !== "master" && this.masterFunction !== null) {
      this.masterFunction = null;
      this.roster.members.clear();
    }
    if (role === "master" && this.masterFunction === null) {
      if (!byMasterChange) this.roster.members.clear();
      this.masterFunction = new MasterFunction(
        this,
        this.roster,
        this.remotes.map(({ system }) => system),
        now,
      );
      this.identity = this.duties().identity;
      this.stale = true;
      if (byMasterChange) this.masterFunction.announceChange();
      this.election.sendMasterHello();
    }
    if (role === this.knownRole && master === this.knownMaster) return;
    this.knownRole = role;
    this.knownMaster = master;
    this.helloDue = true;
    this.partnerInformation.changed();
    const whose =
      role === "master" ? "" : master === null ? ", without a master" : `; the master is ${master}`;
    this.around.notify(this.lag.name, `MSLAG ${this.id}: this system is ${role}${whose}`);
  }

  private duties(): Duties {
    const { mac = this.system.mac, "system-priority": priority } = this.around.settings.config;
    return {
      own: this.own,
      identity: this.identity ?? this.election.claimedIdentity ?? { priority, mac },
      key: this.key,
      maxLinks: this.lag.config["max-links"],
      backup: this.election.backup,
      remotes: this.remotes,
    };
  }

  /** A system on its own opens its links when the start-up wait ends, though the election may take longer. */
  private planPorts(): boolean {
    if (this.masterFunction !== null) return this.masterFunction.plan(this.duties());
    if (!this.stale || !this.around.conditions.alone) return false;
    this.identity = this.duties().identity;
    return new MasterFunction(this, new Roster(), [], 0).plan(this.duties());
  }

  private actor(): LagDirective["actor"] {
    const { identity, key, system } = this;
    if (identity === null || !this.speaking) return null;
    if (!this.around.conditions.apart) return { system: identity, key };
    return { system, key: identity.mac === system.mac ? this.id + APART_KEY : key };
  }

  private directive(): LagDirective {
    return {
      actor: this.actor(),
      hold: this.around.conditions.hold ?? (this.identity === null ? NO_MASTER : null),
      members: new Map(this.lag.members.map((member) => [member.name, this.own.directiveFor(member)])),
      strays: this.lag.members.filter((member) => this.own.strays(member)).map(({ name }) => name),
      remotes: this.remotes,
      sharedLinkMap: false,
      othersDiscardWrong: false,
      gateway: null,
    };
  }
}
