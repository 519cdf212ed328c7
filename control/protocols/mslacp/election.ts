/** Who is master and who is backup of one MSLAG: start-up, both elections and Master Change (2.3.1 to 2.3.6). */
import type { Mac } from "../../base/wire/mac.js";
import { compareSystemIds, type SystemId } from "../../base/wire/system-id.js";
import type { Timers } from "./config.js";
import { type Body, type MasterRank, MSLACP_GROUP, type Packet } from "./packets.js";

export type Role = "master" | "backup" | "slave";

export type Phase =
  | "querying-master"
  | "claiming-master"
  | "master"
  | "querying-backup"
  | "claiming-backup"
  | "backup"
  | "slave"
  | "awaiting-master-change";

export interface Electorate {
  readonly system: SystemId;
  readonly priority: number;
  readonly timers: Timers;
  /** False in the start-up wait, and while both this side and one out of reach may be forwarding. */
  readonly mayLead: boolean;
  /** Another live system has this MSLAG. */
  readonly hasOthers: boolean;
  readonly carrying: boolean;
  readonly identity: SystemId | null;
  send(destination: Mac, body: Body): void;
}

export interface ElectionState {
  readonly role: Role;
  readonly master: Mac | null;
  readonly backup: Mac | null;
  readonly term: number;
}

interface Claimant {
  readonly system: SystemId;
  readonly priority: number;
}

type Master = MasterRank & Claimant;

const MOST_TERMS = 0xffff_ffff;

function outbids(a: Claimant, b: Claimant): boolean {
  return (a.priority - b.priority || compareSystemIds(a.system, b.system)) > 0;
}

/** The side that carries traffic is left alone; after that, the master that never failed over (chapter 4). */
function outranks(a: Master, b: Master): boolean {
  const lead = Number(a.carrying) - Number(b.carrying) || b.term - a.term;
  return lead === 0 ? outbids(a, b) : lead > 0;
}

export class Election {
  phase: Phase = "querying-master";
  /** This system's own MAC while it has the role. */
  master: Mac | null = null;
  backup: Mac | null = null;
  /** The MSLAG System ID that another claimant already uses, which a winner without one takes. */
  claimedIdentity: SystemId | null = null;
  deadline = -Infinity;
  private term = 0;
  /** What the master last sent: others judge by that, so the master itself must too. */
  private rank: Master | null = null;
  /** Links that opened only because two sides have met must not decide between their masters. */
  private carriedAtLastBeat = false;
  private queries = 0;
  private readonly claimants = new Map<Mac, Claimant>();
  private masterHeardAt = 0;
  private backupHeardAt = 0;
  /** When the master first asked for a backup that has been silent since. */
  private backupQueriedAt = Infinity;
  /** When the master or the backup answered a query of the other, if no acknowledgement has come. */
  private unacknowledgedSince = Infinity;

  constructor(private readonly host: Electorate) {}

  get role(): Role {
    return this.phase === "master" || this.phase === "backup" ? this.phase : "slave";
  }

  get state(): ElectionState {
    return { role: this.role, master: this.master, backup: this.backup, term: this.term };
  }

  restore({ role, master, backup, term }: ElectionState, now: number): void {
    Object.assign(this, { master, backup, term, masterHeardAt: now, backupHeardAt: now });
    this.carriedAtLastBeat = true;
    if (role !== "slave" || master !== null) this.enter(role);
  }

  /** MSLAG Start-up. */
  startOver(): void {
    this.master = this.backup = this.rank = null;
    this.enter("querying-master", -Infinity);
  }

  receive({ sender, identity, body }: Packet, now: number): void {
    switch (body.type) {
      case "master-query":
        if (sender.mac === this.master) this.lose(sender.mac, now);
        if (this.phase !== "master") return;
        if (sender.mac === this.backup) this.unacknowledgedSince = Math.min(this.unacknowledgedSince, now);
        return this.host.send(sender.mac, { type: "master-query-reply", rank: this.ownRank() });
      case "query-acknowledgement":
        if (sender.mac === (this.phase === "master" ? this.backup : this.master))
          this.unacknowledgedSince = Infinity;
        return;
      case "master-query-reply":
        this.host.send(sender.mac, { type: "query-acknowledgement" });
        return this.hearMaster({ ...body.rank, system: sender }, now);
      case "master-hello":
        return this.hearMaster({ ...body.rank, system: sender }, now);
      case "master-claim":
        this.claimedIdentity = identity ?? this.claimedIdentity;
        return this.hearMasterClaim({ system: sender, priority: body.priority }, now);
      case "master-change":
        return this.hearMasterChange(sender.mac, identity, now);
      case "backup-master-query":
        if (sender.mac === this.backup) this.lose(sender.mac, now);
        if (sender.mac === this.master) this.hearMasterAskForBackup(now);
        if (this.phase === "backup") this.host.send(MSLACP_GROUP, { type: "backup-master-query-reply" });
        return;
      case "backup-master-query-reply":
        if (this.phase === "backup") return;
        if (this.queries > 0) this.host.send(sender.mac, { type: "query-acknowledgement" });
        return this.acceptBackup(sender.mac, now);
      case "backup-master-hello":
        if (this.phase === "backup" && outbids(this.host, { system: sender, priority: body.priority }))
          return;
        return this.acceptBackup(sender.mac, now);
      case "backup-master-claim":
        return this.hearBackupClaim({ system: sender, priority: body.priority }, now);
      case "slave-hello":
        if (sender.mac === this.backup) this.lose(sender.mac, now);
        return;
    }
  }

  /** The system is known to be gone, or to have given up its role: no timer needs to run out. */
  lose(system: Mac, now: number): void {
    this.claimants.delete(system);
    if (system === this.backup) {
      this.backup = null;
      if (this.phase === "master") this.enter("master");
      if (this.phase === "slave") this.enter("querying-backup", now);
      if (this.phase === "awaiting-master-change") this.deadline = Infinity;
    }
    if (system === this.master)
      this.loseMaster(this.backup === null ? Infinity : now + this.host.timers.changeWait);
  }

  /** Once every Hello interval. */
  beat(now: number): void {
    this.carriedAtLastBeat = this.host.carrying;
    const { doubt, wait, changeWait } = this.host.timers;
    const masterSilent = this.master !== null && now - this.masterHeardAt >= doubt;
    const backupSilent = now - this.backupHeardAt >= doubt;
    const idle = this.deadline === Infinity;
    const unacknowledged = now - this.unacknowledgedSince >= wait;
    if (unacknowledged) this.unacknowledgedSince = Infinity;
    // A slave leaves the asking to the master: it waits for that one's query, and then for the reply (2.3.6).
    const queriedAt = this.backupQueriedAt === Infinity ? this.backupHeardAt + doubt : this.backupQueriedAt;
    const backupGivenUp = backupSilent && now - queriedAt >= changeWait;
    if (this.phase === "master") {
      this.sendMasterHello();
      if (this.backup !== null && (backupSilent || unacknowledged) && idle) this.deadline = now;
    } else if (this.phase === "backup") {
      if ((masterSilent || (unacknowledged && this.master !== null)) && idle) this.deadline = now;
    } else if (masterSilent) {
      this.loseMaster(now + changeWait);
    } else if (this.phase === "slave" && (this.backup === null || backupGivenUp)) {
      this.backup = null;
      this.enter("querying-backup", now);
    }
  }

  /** Returns whether this system has just taken over by a Master Change. */
  advance(now: number): boolean {
    if (now >= this.deadline) this.expire(now);
    if (!this.host.mayLead) return false;
    if (this.phase === "awaiting-master-change" && this.deadline === Infinity) {
      if (this.host.hasOthers) this.claim("claiming-master", now);
      else this.lead();
    }
    if (this.phase !== "backup" || this.master !== null) return false;
    this.lead();
    return true;
  }

  sendMasterHello(): void {
    this.host.send(MSLACP_GROUP, { type: "master-hello", rank: this.ownRank() });
  }

  private enter(phase: Phase, deadline = Infinity): void {
    this.phase = phase;
    this.deadline = deadline;
    this.queries = 0;
    this.claimants.clear();
  }

  private expire(now: number): void {
    this.deadline = Infinity;
    const outbid = [...this.claimants.values()].some((claimant) => outbids(claimant, this.host));
    switch (this.phase) {
      case "querying-master":
        if (!this.host.mayLead) this.queries = Math.min(this.queries, this.host.timers.queries - 1);
        if (!this.query("master-query", now)) this.claim("claiming-master", now);
        return;
      case "claiming-master":
        if (outbid || !this.host.mayLead) this.enter("querying-master", now + this.host.timers.wait);
        else this.lead();
        return;
      case "querying-backup":
        if (!this.query("backup-master-query", now)) this.claim("claiming-backup", now);
        return;
      case "claiming-backup":
        if (outbid) return this.enter("querying-backup", now + this.host.timers.wait);
        this.backup = this.host.system.mac;
        return this.enter("backup");
      case "master":
        if (!this.query("backup-master-query", now) && this.backup !== null) this.lose(this.backup, now);
        return;
      case "backup":
        if (!this.query("master-query", now)) this.loseMaster(Infinity);
        return;
    }
  }

  /** Returns false, and sends nothing, once the last query has had its time. */
  private query(type: "master-query" | "backup-master-query", now: number): boolean {
    const { queries, hello, wait } = this.host.timers;
    if (this.queries >= queries) return false;
    this.host.send(MSLACP_GROUP, { type });
    this.deadline = now + (++this.queries < queries ? hello : wait);
    return true;
  }

  private claim(phase: "claiming-master" | "claiming-backup", now: number): void {
    this.enter(phase, now + this.host.timers.wait);
    this.sendClaim();
  }

  private sendClaim(): void {
    const type = this.phase === "claiming-master" ? "master-claim" : "backup-master-claim";
    this.host.send(MSLACP_GROUP, { type, priority: this.host.priority });
  }

  /** Another's claim draws this system into the same round, so that a head start does not beat a priority. */
  private contend(phase: "claiming-master" | "claiming-backup", claimant: Claimant, now: number): void {
    if (this.phase !== phase) this.claim(phase, now);
    else if (!this.claimants.has(claimant.system.mac) && outbids(this.host, claimant)) this.sendClaim();
    this.claimants.set(claimant.system.mac, claimant);
  }

  private hearMasterClaim(claimant: Claimant, now: number): void {
    if (claimant.system.mac === this.master) this.lose(this.master, now);
    if (this.phase === "master") this.sendMasterHello();
    else if (this.master === null && this.phase !== "backup") this.contend("claiming-master", claimant, now);
  }

  private hearMasterAskForBackup(now: number): void {
    if (this.phase === "backup") this.unacknowledgedSince = Math.min(this.unacknowledgedSince, now);
    else this.backupQueriedAt = Math.min(this.backupQueriedAt, now);
  }

  private hearBackupClaim(claimant: Claimant, now: number): void {
    if (this.phase === "backup") this.host.send(MSLACP_GROUP, { type: "backup-master-query-reply" });
    else if (this.phase.endsWith("-backup")) this.contend("claiming-backup", claimant, now);
  }

  private lead(): void {
    if (this.rank !== null) this.term = Math.min(MOST_TERMS, this.term + 1);
    this.master = this.host.system.mac;
    this.backup = null;
    this.enter("master");
  }

  private ownRank(): Master {
    const { system, priority } = this.host;
    const carrying = this.carriedAtLastBeat && this.host.carrying;
    this.rank = { system, priority, carrying, term: this.term };
    return this.rank;
  }

  private loseMaster(waitUntil: number): void {
    this.master = null;
    if (this.phase === "backup") this.enter("backup");
    else this.enter("awaiting-master-change", waitUntil);
  }

  private hearMaster(master: Master, now: number): void {
    if (this.phase === "master") {
      if (!outranks(master, this.rank ?? this.ownRank())) return;
    } else if (this.master !== null && this.master !== master.system.mac && this.rank !== null) {
      // A master that has yielded says nothing of it, but its Hellos stop.
      const overdue = now - this.masterHeardAt > 1.5 * this.host.timers.hello;
      if (!overdue && !outranks(master, this.rank)) return;
    }
    this.rank = master;
    this.term = master.term;
    this.follow(master.system.mac, now);
  }

  private hearMasterChange(sender: Mac, identity: SystemId | null, now: number): void {
    const own = this.host.identity;
    const agrees = own !== null && identity !== null && compareSystemIds(own, identity) === 0;
    if (!agrees || this.role !== "slave" || (sender !== this.backup && sender !== this.master)) return;
    this.host.send(sender, { type: "master-change-acknowledgement" });
    if (sender !== this.master) this.rank = null;
    this.follow(sender, now);
  }

  private follow(master: Mac, now: number): void {
    const electingBackup = this.phase.endsWith("-backup");
    this.master = master;
    this.masterHeardAt = now;
    if (this.backup === master) this.backup = null;
    if (this.phase === "backup") this.enter("backup");
    else if (this.backup !== null) this.enter("slave");
    else if (!electingBackup) this.enter("querying-backup", now);
  }

  private acceptBackup(system: Mac, now: number): void {
    if (system === this.master) this.lose(system, now);
    this.backup = system;
    this.backupHeardAt = now;
    this.backupQueriedAt = Infinity;
    if (this.phase === "master") this.enter("master");
    else if (this.master !== null) this.enter("slave");
    else if (this.phase === "backup") this.enter("awaiting-master-change", now + this.host.timers.changeWait);
  }
}
