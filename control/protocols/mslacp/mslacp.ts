/**
 * MSLACP for one system. Two layers share the sync segment: System Hellos, which tell every system where links
 * are and so decide forwarding, and for each MSLAG the specification's roles, which decide what LACP says.
 */
import type { Effect, Notice } from "../../base/model/events.js";
import { same } from "../../base/model/keep.js";
import { LIMITS } from "../../base/model/limits.js";
import type { Mac } from "../../base/wire/mac.js";
import { UPDATES_PER_PACKET } from "../../portal/fdb/packets.js";
import { SharedFdb } from "../../portal/fdb/shared-fdb.js";
import { NeighbourWatch } from "../../portal/liveness/neighbour-watch.js";
import { hasWorkingLinks } from "../../portal/liveness/side.js";
import { peerLinkMtuProblems } from "../../portal/mtu.js";
import type { PortalDecisions, PortalEvent, PortalProtocol } from "../../portal/protocol.js";
import type { Fdb } from "../../switching/fdb.js";
import { Announcer } from "./announcer.js";
import { type Arrival, Channel } from "./channel.js";
import {
  type MslacpLag,
  type MslacpLocalState,
  type MslacpSettings,
  type Timers,
  timersFrom,
} from "./config.js";
import { Decisions } from "./decisions.js";
import { KeyErrors } from "./key-errors.js";
import type { Conditions, Surroundings } from "./mslag.js";
import { Mslags } from "./mslags.js";
import { Neighbours, rankOf } from "./neighbours.js";
import { MSLACP_GROUP, type Packet, type SystemHello, WHOLE_SYSTEM } from "./packets.js";
import { type Snapshot, snapshotSchema } from "./snapshot.js";
import { activeLinks, type MslacpView, mslagView } from "./view.js";

/** However short the start-up wait, the others get this long to answer the first packets. */
const FIRST_ANSWER_WAIT = 200;
const MINORITY =
  "most systems are out of reach and there is no keepalive: showing this system's own System ID";

export class Mslacp implements PortalProtocol, Surroundings {
  readonly channel: Channel;
  readonly sharedFdb: SharedFdb;
  timers: Timers;
  conditions: Conditions = { hold: null, mayLead: false, alone: false, apart: false };
  readonly watch: NeighbourWatch;
  private readonly neighbours: Neighbours;
  private readonly announcer: Announcer;
  private readonly mslags: Mslags;
  private readonly decisions = new Decisions();
  private readonly keyErrors = new KeyErrors();
  private local: MslacpLocalState = { lags: [], peerLinks: [], drained: false };

  /** An MSLAG here has had a master. */
  private joined = false;
  /** The role by which a split brain is decided. A master elected during one must not turn the vote. */
  private votesAsMaster = false;
  private voteIsOpen = false;
  /** Since a system was last lost, this one has been reloaded or has seen `portal.mac` differ. */
  private mayChangeId = false;
  private presence: "present" | "leaving" | "left" = "present";
  private nextBeat: number;
  private listenUntil: number;
  /** Systems to be told everything once their adverts are in place. */
  private readonly newcomers = new Set<Mac>();
  private notices: Notice[] = [];

  constructor(
    public settings: MslacpSettings,
    fdb: Fdb,
    private now: number,
    snapshot?: unknown,
  ) {
    const restored = snapshot === undefined ? undefined : snapshotSchema.parse(snapshot);
    this.timers = timersFrom(settings.config.timers);
    this.channel = new Channel(settings);
    this.watch = new NeighbourWatch(settings, now, restored?.watch);
    this.announcer = new Announcer(this.channel);
    this.neighbours = new Neighbours({
      advertChanged: (id) => this.mslags.readvertised.add(id),
      liveChanged: (system, live) => this.liveChanged(system, live),
      removed: (system) => {
        this.channel.forget(system);
        this.sharedFdb.forget(system, this.now);
      },
    });
    this.mslags = new Mslags(this, this.neighbours, this.announcer, this.decisions, restored?.mslags ?? []);
    this.sharedFdb = new SharedFdb(settings, fdb, {
      updatesPerPacket: UPDATES_PER_PACKET,
      live: () => this.neighbours.side.map(({ system }) => system),
      send: ({ to, type, body }) => this.channel.sendEncoded(to ?? MSLACP_GROUP, WHOLE_SYSTEM, type, body),
    });
    this.nextBeat = now + this.timers.hello;
    this.listenUntil = now + FIRST_ANSWER_WAIT;
    this.joined = restored?.joined ?? false;
    this.votesAsMaster = restored?.votesAsMaster ?? false;
    for (const { member, adverts, channel } of restored?.neighbours ?? [])
      this.neighbours.restore(member, adverts, channel, now);
    this.notices = [];
    this.announcer.greet(MSLACP_GROUP, true);
  }

  get revision(): number {
    return this.watch.revision + this.neighbours.revision + this.mslags.revision;
  }

  reconfigure(settings: MslacpSettings, now: number): void {
    const [before, after] = [this.settings.config, settings.config];
    this.settings = this.channel.settings = settings;
    this.timers = timersFrom(after.timers);
    this.nextBeat = Math.min(this.nextBeat, now + this.timers.hello);
    this.watch.reconfigure(settings);
    this.announcer.greet(MSLACP_GROUP, true);
    this.mayChangeId = true;
    if (before["peer-links"][0] !== after["peer-links"][0]) {
      for (const system of this.neighbours.known.keys()) this.neighbours.setAnswering(system, true);
    }
    if (before["system-priority"] !== after["system-priority"]) {
      this.mslags.each((mslag) => mslag.setSystemPriority(after["system-priority"]));
    }
  }

  handle(event: PortalEvent, now: number): void {
    this.now = now;
    this.watch.handle(event, now);
    if (this.presence !== "present") return;
    switch (event.kind) {
      case "tick":
        if (now >= this.nextBeat) this.beat(now);
        return this.mslags.tick(now);
      case "frame":
        return this.arrive(this.channel.receive(event.interface, event.frame, now), now);
      case "liveness":
        if (event.link !== this.channel.link) return;
        this.neighbours.setAnswering(event.system, event.alive);
        if (event.alive) this.announcer.greet(event.system, true);
        return;
      case "fenced":
        this.listenUntil = now + FIRST_ANSWER_WAIT;
        this.neighbours.doubtAll();
        this.mslags.each((mslag) => mslag.startOver());
        return this.announcer.greet(MSLACP_GROUP, true);
      case "leave":
        this.presence = "leaving";
    }
  }

  update(local: MslacpLocalState, now: number): PortalDecisions {
    this.now = now;
    if (local !== this.local) this.setLocal(local, now);
    this.judge(now);
    this.mslags.update(now);
    if (!this.voteIsOpen && this.votesAsMaster !== (this.mslags.role === "master")) {
      this.votesAsMaster = !this.votesAsMaster;
      this.judge(now);
      this.mslags.update(now);
    }
    if (this.newcomers.size > 0) {
      for (const system of this.newcomers) this.mslags.greet(system);
      this.newcomers.clear();
      this.mslags.update(now);
    }
    this.joined ||= [...this.mslags.byId.values()].some(({ election }) => election.master !== null);
    return this.decisions.current(this.neighbours, this.channel.link);
  }

  flush(now: number): Effect[] {
    if (this.presence === "present") {
      this.announcer.flush(this.sharedFdb.position, now);
      this.mslags.flush();
      this.sharedFdb.flush(now);
    } else if (this.presence === "leaving") {
      this.announcer.sayGoodbye(this.sharedFdb.position);
    }
    const frames = this.channel.flush(this.neighbours.carrier && this.presence !== "left");
    if (this.presence === "leaving") this.presence = "left";
    const notices = this.notices.splice(0).map((notice): Effect => ({ kind: "notice", ...notice }));
    return [...frames, ...this.watch.flush(now), ...notices];
  }

  deadline(): number {
    if (this.presence !== "present") return this.watch.deadline();
    return Math.min(
      this.nextBeat,
      this.listenUntil > this.now ? this.listenUntil : Infinity,
      this.watch.deadline(),
      Math.max(this.now, Math.min(this.announcer.deadline, this.mslags.deadline, this.sharedFdb.deadline)),
    );
  }

  view(now: number): MslacpView {
    const { config, system } = this.settings;
    const formed = this.neighbours.side.length > 0;
    return {
      protocol: "mslacp",
      state: formed ? "formed" : "stand-alone",
      error: this.error(formed),
      role: this.mslags.role,
      system: system.mac,
      priority: config.priority,
      authentication: config.authentication,
      "peer-link": {
        name: this.channel.link,
        up: this.neighbours.carrier,
        vlan: config["sync-vlan"] ?? null,
      },
      ...this.watch.view(),
      hold: this.conditions.hold,
      warnings: this.warnings(formed),
      neighbors: [...this.neighbours.known].map(([mac, { live, heardAt }]) => ({
        system: mac,
        live,
        "last-heard": Math.round(now - heardAt) / 1000,
        "fdb-synchronized": this.sharedFdb.isSynchronised(mac),
      })),
      mslags: Object.fromEntries(
        [...this.mslags.byId.values()].map((mslag) => [mslag.lag.name, mslagView(mslag)]),
      ),
      "foreign-mslags": [...this.decisions.foreign].map(([id, remotes]) => ({
        id,
        "active-links": activeLinks(remotes),
      })),
      counters: { ...this.channel.counters, "over-limit": this.neighbours.refused },
    };
  }

  snapshot(): Snapshot {
    const live = [...this.neighbours.known.values()].filter((neighbour) => neighbour.live);
    return {
      protocol: "mslacp",
      version: 1,
      watch: this.watch.snapshot(),
      joined: this.joined,
      votesAsMaster: this.votesAsMaster,
      neighbours: live.map(({ member, adverts, channel }) => ({ member, adverts: [...adverts], channel })),
      mslags: this.mslags.snapshot(),
    };
  }

  notify(subject: string, message: string, level: Notice["level"] = "info"): void {
    this.notices.push({ level, subject, message });
  }

  private setLocal(local: MslacpLocalState, now: number): void {
    const carrier = local.peerLinks.some(({ name, up }) => up && name === this.channel.link);
    if (carrier !== this.neighbours.carrier) {
      this.neighbours.setCarrier(carrier);
      this.announcer.greet(MSLACP_GROUP, true);
    }
    if (local.lags !== this.local.lags) this.mslags.setLags(local.lags, now);
    this.mayChangeId ||= local.macAgreed === false && this.local.macAgreed !== false;
    this.local = local;
  }

  /** Where LACP is not running yet, carrier is all there is to go by. */
  private isWorking(): boolean {
    const silentLink = ({ id, members }: MslacpLag): boolean =>
      this.mslags.byId.get(id)?.speaking === false && members.some(({ status }) => status?.up);
    return hasWorkingLinks(this.local) || (!this.local.drained && this.local.lags.some(silentLink));
  }

  private judge(now: number): void {
    const { side: others } = this.neighbours;
    const working = this.isWorking();
    const master = this.votesAsMaster;
    const synchronised = others.length > 0;
    const judgement = this.watch.update(
      { rank: rankOf(master), working, others, synchronised, apart: false },
      now,
    );
    this.announcer.setStanding({ master, working, starting: judgement.starting });
    if (synchronised) this.keyErrors.clearRefusal();
    const hold = this.keyErrors.hold ?? judgement.hold;
    // The side that keeps the links waits for the other to withdraw; a side that has withdrawn can do no harm.
    const mayLead = this.keyErrors.hold === null && judgement.contested === (hold !== null);
    this.voteIsOpen = judgement.contested || [...judgement.verdicts.values()].includes("split-brain");
    const alone = mayLead && hold === null && !synchronised && now >= this.listenUntil;
    const conditions = { hold, mayLead, alone, apart: judgement.unknown?.minority === true };
    if (same(conditions, this.conditions)) return;
    if (conditions.apart && !this.conditions.apart) this.notify("portal", MINORITY, "error");
    this.conditions = conditions;
    this.mslags.each();
  }

  private beat(now: number): void {
    this.nextBeat = now + this.timers.hello;
    this.neighbours.expire(now - this.timers.hold);
    this.keyErrors.expire(now);
    this.applyPortalMac();
    this.announcer.greet(MSLACP_GROUP, false);
    this.mslags.each((mslag) => mslag.beat(now));
  }

  /**
   * Masters take up `portal.mac` once every system has it, so a rolling reload makes partners renegotiate once.
   * Agreement that comes about because a system was lost changes nothing, or a failover would do so too.
   */
  private applyPortalMac(): void {
    const { mac } = this.settings.config;
    if (mac === undefined || this.local.macAgreed !== true || !this.mayChangeId) return;
    this.mayChangeId = false;
    this.mslags.each((mslag) => mslag.setSystemMac(mac));
  }

  private arrive(arrival: Arrival, now: number): void {
    const until = now + this.timers.keyError;
    switch (arrival?.kind) {
      case "packets":
        for (const packet of arrival.packets) this.receive(packet, now);
        return;
      case "proven":
        return this.announcer.greet(arrival.system, true);
      case "wrong-key": {
        const known = this.keyErrors.warning !== null;
        this.keyErrors.refuse(arrival.payload, this.mslags.byId, until, now);
        if (!known) this.notify("portal", this.keyErrors.warning ?? "", "warn");
        return;
      }
      case "key-error": {
        if (this.joined || this.neighbours.side.length > 0) return;
        const known = this.keyErrors.hold !== null;
        this.keyErrors.refusedBy(arrival.system, until);
        this.channel.renewSession();
        if (!known) this.notify("portal", this.keyErrors.hold ?? "", "error");
      }
    }
  }

  private receive(packet: Packet, now: number): void {
    const { body } = packet;
    const system = packet.sender.mac;
    if (body.type === "system-hello") return this.hearSystem(system, body, now);
    if (!this.neighbours.known.has(system) && body.type !== "master-query") return;
    if (body.type === "fdb-synchronisation" || body.type === "fdb-request")
      this.sharedFdb.receive(system, body, now);
    else this.mslags.receive(packet, now);
  }

  private hearSystem(system: Mac, hello: SystemHello, now: number): void {
    if (hello.goodbye) {
      this.watch.forget(system);
      return this.neighbours.remove(system);
    }
    this.neighbours.hear(system, hello, now);
    if (!this.neighbours.known.has(system)) return;
    this.sharedFdb.notePosition(system, hello.fdb);
    if (!hello.solicit) return;
    this.announcer.greet(system, false);
    this.newcomers.add(system);
  }

  private liveChanged(system: Mac, live: boolean): void {
    this.notify("portal", `system ${system} ${live ? "has joined" : "has left"} the sync segment`);
    if (!live) {
      this.mayChangeId = false;
      // It may come back having closed its LAGs, or from a cold start: its new table then lacks their addresses.
      return this.sharedFdb.forget(system, this.now);
    }
    // Where there is one newcomer there may be more, as when a partition heals.
    this.announcer.greet(MSLACP_GROUP, false);
    this.announcer.greet(system, true);
    this.newcomers.add(system);
  }

  private error(formed: boolean): string | null {
    if (this.keyErrors.hold !== null) return this.keyErrors.hold;
    const split = this.watch.view().lost.filter(({ verdict }) => verdict === "split-brain");
    if (split.length > 0) {
      return `split brain: only the keepalive reaches ${split.map(({ system }) => system).join(", ")}; mend the peer link`;
    }
    if (this.conditions.apart) return MINORITY;
    return formed ? null : this.keyErrors.warning;
  }

  private warnings(formed: boolean): string[] {
    const warnings = peerLinkMtuProblems(this.local);
    const { mac } = this.settings.config;
    if (formed && this.keyErrors.warning !== null) warnings.push(this.keyErrors.warning);
    for (const { lag, identity } of this.mslags.byId.values()) {
      if (mac === undefined || identity === null || identity.mac === mac) continue;
      warnings.push(
        `LAG ${lag.name} uses its master's System ID ${identity.mac}, not portal.mac; set the same one on every system, and reload the master`,
      );
    }
    const { unreachable } = this.decisions;
    if (unreachable > 0)
      warnings.push(`${unreachable} MSLAGs of other systems are beyond the limit of ${LIMITS.lags} LAGs`);
    return warnings;
  }
}
