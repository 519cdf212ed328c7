/** The Distributed Relay Control Protocol, after the revision in the 802.1AX editor's report of November 2017. */
import type { Effect, Notice } from "../../base/model/events.js";
import { keep } from "../../base/model/keep.js";
import type { Mac } from "../../base/wire/mac.js";
import type { SystemId } from "../../base/wire/system-id.js";
import { type Judgement, NeighbourWatch } from "../../portal/liveness/neighbour-watch.js";
import { hasWorkingLinks } from "../../portal/liveness/side.js";
import { peerLinkMtuProblems } from "../../portal/mtu.js";
import type { PortalDecisions, PortalEvent, PortalProtocol } from "../../portal/protocol.js";
import type { DrcpLocalState, DrcpSettings } from "./config.js";
import { Ipp, portalId } from "./ipp.js";
import { PortalState, type PortalSystem } from "./portal-state.js";
import { DistributedRelay } from "./relay.js";
import { restoreIpps, saveIpps, type Snapshot, snapshotSchema } from "./snapshot.js";
import type { Survey } from "./topology.js";
import { type DrcpView, drcpView } from "./view.js";

function identityOf(settings: DrcpSettings): string {
  return [settings.system.mac, settings.config.number, portalId(settings).mac].join(" ");
}

export class Drcp implements PortalProtocol {
  private readonly state: PortalState;
  private readonly relay: DistributedRelay;
  readonly watch: NeighbourWatch;
  private ipps: readonly Ipp[] = [];
  /**
   * The systems that frames are exchanged with. One is admitted when the whole portal agrees on the gateways:
   * before that, it and we may both be the gateway of everything.
   */
  private admitted: readonly Mac[];
  private actor: SystemId;
  private local: DrcpLocalState | undefined;
  private decisions: PortalDecisions | undefined;
  private disturbed = true;
  private presence: "present" | "leaving" | "gone" = "present";
  private mtuProblems: readonly string[] = [];
  private notices: Notice[] = [];
  private changes = 0;

  constructor(
    private settings: DrcpSettings,
    now: number,
    snapshot?: unknown,
  ) {
    const saved = snapshot === undefined ? undefined : snapshotSchema.parse(snapshot);
    if (saved !== undefined && saved.identity !== identityOf(settings)) {
      throw new Error("the saved DRCP state is for another system.mac, portal.number or portal.mac");
    }
    this.state = new PortalState(settings.config.number ?? 1, settings.system.mac, settings.random);
    this.relay = new DistributedRelay(this.state, new Map(saved?.holdings.map((held) => [held.lag, held])));
    this.watch = new NeighbourWatch(settings, now, saved?.watch);
    this.admitted = saved?.admitted ?? [];
    this.actor = portalId(settings);
    this.reconfigure(settings);
    restoreIpps(this.ipps, saved?.ipps ?? [], now);
  }

  get revision(): number {
    return this.changes + this.relay.revision + this.watch.revision;
  }

  reconfigure(settings: DrcpSettings): void {
    this.settings = settings;
    this.watch.reconfigure(settings);
    this.ipps = settings.config["peer-links"].map((name) => this.ipp(name) ?? new Ipp(name, settings));
    for (const ipp of this.ipps) ipp.settings = settings;
    this.state.setIpps(this.ipps);
    this.disturbed = true;
    this.changes++;
  }

  handle(event: PortalEvent, now: number): void {
    // `update` sees for itself whether a deadline has passed, and most ticks are for other protocols.
    if (event.kind === "tick") return;
    this.disturbed = true;
    this.watch.handle(event, now);
    if (this.presence !== "present") return;
    if (event.kind === "frame") this.ipp(event.interface)?.receive(event.frame, now);
    if (event.kind === "liveness") this.ipp(event.link)?.setAlive(event.system, event.alive, now);
    if (event.kind === "fenced") for (const ipp of this.ipps) ipp.reset("this system was fenced");
    if (event.kind === "leave") this.presence = "leaving";
  }

  update(local: DrcpLocalState, now: number): PortalDecisions {
    if (this.decisions && local === this.local && !this.disturbed && now < this.deadline())
      return this.decisions;
    this.disturbed = false;
    this.takeLocal(local);
    this.takeNeighbours(now);
    let judgement = this.plan(local, now);
    if (this.agreed() && !this.synchronised()) {
      this.setAdmitted(this.state.others.map(({ mac }) => mac));
      judgement = this.plan(local, now);
    }
    this.relay.decide(this.agreed() && !judgement.contested);
    return this.collect();
  }

  flush(now: number): Effect[] {
    const notices = this.notices.splice(0).map((notice): Effect => ({ kind: "notice", ...notice }));
    const frames = this.ipps.flatMap((ipp) => {
      if (this.presence === "present") return ipp.flush(now);
      return this.presence === "leaving" ? ipp.goodbye() : [];
    });
    if (this.presence === "leaving") this.presence = "gone";
    return [...frames, ...this.watch.flush(now), ...notices];
  }

  deadline(): number {
    if (this.presence === "gone") return Infinity;
    return Math.min(this.watch.deadline(), ...this.ipps.map((ipp) => ipp.deadline()));
  }

  view(now: number): DrcpView {
    const { settings, state, relay, ipps, admitted, actor, mtuProblems } = this;
    return drcpView(
      { settings, state, relay, ipps, admitted, actor, mtuProblems, watch: this.watch.view() },
      now,
    );
  }

  snapshot(): Snapshot {
    return {
      protocol: "drcp",
      version: 1,
      identity: identityOf(this.settings),
      watch: this.watch.snapshot(),
      ipps: saveIpps(this.ipps),
      admitted: [...this.admitted],
      holdings: [...this.relay.functions].map(([lag, lagFunction]) => ({ lag, ...lagFunction.holding() })),
    };
  }

  private ipp(name: string): Ipp | undefined {
    return this.ipps.find((ipp) => ipp.name === name);
  }

  private takeLocal(local: DrcpLocalState): void {
    for (const ipp of this.ipps) ipp.setUp(local.peerLinks.some(({ name, up }) => name === ipp.name && up));
    if (local === this.local) return;
    if (local.lags !== this.local?.lags) this.relay.setLags(local.lags);
    this.local = local;
    const problems = peerLinkMtuProblems(local);
    for (const problem of problems) if (!this.mtuProblems.includes(problem)) this.notify("warn", problem);
    this.mtuProblems = problems;
  }

  private takeNeighbours(now: number): void {
    const { state } = this;
    const before = state.survey;
    for (const ipp of this.ipps) ipp.expire(now);
    const changes = state.absorb();
    for (const { lag } of changes) if (lag !== 0) this.relay.touch(lag);
    if (changes.length > 0) this.changes++;
    for (const mac of state.departed()) this.watch.forget(mac);
    this.setAdmitted(this.admitted.filter((mac) => state.others.some((other) => other.mac === mac)));
    if (state.survey !== before) this.reportSurvey(before, state.survey);
  }

  private reportSurvey(before: Survey, { error, topology, routes }: Survey): void {
    this.changes++;
    if (error !== null) {
      this.notify("error", `topology error: ${error.text}; standing alone under this system's own System ID`);
    } else if (before.error !== null || before.topology !== topology) {
      const others = routes.map(({ number, via }) => `system ${number} by ${via}`);
      this.notify("info", [`topology: ${topology}`, ...others].join(", "));
    }
  }

  private setAdmitted(admitted: readonly Mac[]): void {
    if (admitted.length !== this.admitted.length) this.changes++;
    this.admitted = admitted;
  }

  private agreed(): boolean {
    return this.state.others.every((system) => this.state.agrees(system));
  }

  private synchronised(): boolean {
    return this.admitted.length === this.state.others.length;
  }

  private judge(working: boolean, now: number): Judgement {
    const { home, others, survey } = this.state;
    const side = others.map((other) => {
      const { working = false, starting = true } = other.get("system") ?? {};
      return { system: other.mac, rank: other.number, working, starting };
    });
    const synchronised = others.length > 0 && this.synchronised();
    const apart = survey.error !== null;
    return this.watch.update(
      { rank: home.number, working, others: side, synchronised, apart, uniqueRanks: true },
      now,
    );
  }

  private plan(local: DrcpLocalState, now: number): Judgement {
    const { state, settings } = this;
    const working = hasWorkingLinks(local);
    const judgement = this.judge(working, now);
    const { hold, starting, unknown } = judgement;
    this.setActor(state.survey.error !== null || unknown?.outvoted ? settings.system : portalId(settings));
    const isOperational = (system: PortalSystem): boolean =>
      system === state.home ? hold === null : system.get("system")?.gatewayOperational === true;
    const conditions = {
      actor: this.actor,
      hold,
      drained: local.drained,
      operational: state.systems.filter(isOperational).map(({ number }) => number),
      reachable: state.systems
        .filter((system) => system === state.home || this.admitted.includes(system.mac))
        .map(({ number, mac }) => ({ number, mac })),
    };
    this.notices.push(...this.relay.plan(conditions));
    state.seal({
      working,
      starting,
      gatewayOperational: hold === null,
      carryNetwork: settings.config["carry-network"],
      channel: true,
    });
    return judgement;
  }

  private setActor(actor: SystemId): void {
    if (actor.mac !== this.actor.mac) this.notify("warn", `partners now see System ID ${actor.mac}`);
    this.actor = actor;
  }

  private collect(): PortalDecisions {
    const old = this.decisions;
    const { directives: lags, foreignLags, foreignGateways } = this.relay;
    const routes = this.state.survey.routes.filter(({ mac }) => this.admitted.includes(mac));
    const peers = routes.map(({ mac, via }) => ({ system: mac, via }));
    const channelPeers = peers.filter(({ system }) =>
      this.state.others.some((other) => other.mac === system && other.get("system")?.channel),
    );
    const probes = this.ipps.flatMap((ipp) => ipp.probe());
    const next = {
      lags,
      foreignLags,
      foreignGateways,
      peers: keep(old?.peers, peers),
      channelPeers: keep(old?.channelPeers, channelPeers),
      probes: keep(old?.probes, probes),
    };
    const same = old && (Object.keys(next) as (keyof typeof next)[]).every((key) => next[key] === old[key]);
    return (this.decisions = same ? old : next);
  }

  private notify(level: Notice["level"], message: string): void {
    this.notices.push({ level, subject: "portal", message });
  }
}
