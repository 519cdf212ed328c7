/**
 * Makes the systems of a portal one router. Each reports how fit it is to route, and one that is less fit than
 * another hands the gateway's frames to it. With `routing.stateful` all hand them to the same one.
 */
import { keep } from "../../base/model/keep.js";
import { isRoutable } from "../../base/wire/ip-address.js";
import type { Mac } from "../../base/wire/mac.js";
import type { Board } from "../channel/documents.js";
import { asRival, deputyAmong, inOrder, type Router } from "./choice.js";
import type { Duty, Memory, Owners } from "./duty.js";
import { ownersAmong } from "./owners.js";
import { HEARING_TIME, type PeerReport, PeerReports } from "./peer-reports.js";
import { type HostState, obstacleIn } from "./readiness.js";
import { MOST_ADDRESSES, type Report, ROUTERS, type VlanReport } from "./report.js";
import { SharedAddresses } from "./shared-addresses.js";

/** A term won in sight of another router outranks one taken alone, as a system may while it boots. */
const FIRST_TERM = { alone: 1, witnessed: 2 } as const;
const LAST_TERM = 0x7fff_ffff;

export interface Circumstances {
  readonly system: Mac;
  readonly hosts: readonly HostState[];
  readonly stateful: boolean;
  /** In milliseconds. */
  readonly restoreDelay: number;
  readonly drained: boolean;
  readonly uplinksDown: boolean;
  /** It has multi-chassis LAGs, and neither a peer nor a working member: it is booting, or has lost a split. */
  readonly cutOff: boolean;
  /** Frames for host interfaces can cross the peer links. */
  readonly carryNetwork: boolean;
}

export interface VlanOutcome {
  /** Why this system cannot route here; null if it can. */
  readonly obstacle: string | null;
  /** Each with whether every system answers for it. */
  readonly shared: ReadonlyMap<string, boolean>;
  readonly duty: Duty;
}

export interface Outcome {
  readonly vlans: ReadonlyMap<number, VlanOutcome>;
  readonly owners: Owners;
  /** When the restore delay ends; null if none runs. */
  readonly restoreAt: number | null;
  /** The other routers that are not stateful while this one is. */
  readonly dissenters: readonly Mac[];
}

interface Vlan {
  readonly addresses: SharedAddresses;
  obstacle: string | null;
  /** A reload has added it and it has yet to work, which is no reason to move the other VLANs. */
  added: boolean;
}

export interface Inheritance {
  /** Null if the data plane is new. */
  memory: Memory | null;
  /** The shared addresses of the data plane, by VLAN. */
  shared: ReadonlyMap<number, readonly string[]>;
}

/** The systems among which a VLAN's router is chosen. */
interface Field {
  self: Router;
  order: readonly Router[];
  peers: readonly PeerReport[];
  unheard: PeerReport | undefined;
}

const reportOn = ({ vlans }: Report, vlan: number): VlanReport | undefined =>
  vlans.find((each) => each.vlan === vlan);

export class Routers {
  readonly peers = new PeerReports();
  /** What was last published. It keeps its identity while it is unchanged. */
  report: Report | undefined;
  private vlans = new Map<number, Vlan>();
  private restoredAt: number | null;
  private term: number;
  /** The highest term that another system has had. */
  private rivalTerm = 0;
  private fewestFaults = Infinity;
  /** When the system was last in no use: as it started, or while it was cut off. */
  private idleAt: number;
  private wasCutOff = false;
  /** The data plane has the duties of the daemon before this one, and they stand until the peers have been heard. */
  private inherited: boolean;

  constructor(
    private readonly inheritance: Inheritance,
    now: number,
  ) {
    this.restoredAt = inheritance.memory === null ? now : inheritance.memory.restoredAt;
    this.idleAt = inheritance.memory === null ? now : -Infinity;
    this.term = inheritance.memory?.term ?? 0;
    this.inherited = inheritance.memory !== null;
  }

  get memory(): Memory {
    return { restoredAt: this.restoredAt, term: this.term };
  }

  /** Call it whenever an input changes, at `restoreAt`, and every second. Null: leave the data plane as it is. */
  update(local: Circumstances, board: Board | undefined, now: number): Outcome | null {
    const peers = this.peers.read(board?.documents(ROUTERS), now);
    this.inherited &&= peers.some(({ source }) => source === "awaited");
    const self = { system: local.system, report: this.assess(local, peers, now) };
    const routers = peers.filter(({ report }) => report.vlans.length > 0);
    const order = inOrder([self, ...routers.map((peer) => asRival(peer, self.report, this.fewestFaults))]);
    const heard = peers.every(({ source }) => source !== "awaited");
    if (local.stateful && heard) this.elect(local, order[0] === self, routers);
    const restoring = this.restoredAt !== null;
    this.report = keep(this.report, { ...self.report, restoring, term: this.term });
    board?.publish(ROUTERS, this.report);
    if (this.inherited) return null;

    // To a system that has only just come into use, one that it has yet to hear is most likely the router so far.
    const unheard =
      now - this.idleAt < HEARING_TIME ? peers.find(({ source }) => source === "awaited") : undefined;
    const vlans = [...this.vlans].map(([vlan, { obstacle, addresses }]): [number, VlanOutcome] => [
      vlan,
      { obstacle, shared: addresses.shared, duty: this.dutyIn(vlan, local, { self, order, peers, unheard }) },
    ]);
    const dissenters = routers.filter(({ source, report }) => source !== "awaited" && !report.stateful);
    return {
      vlans: new Map(vlans),
      owners: local.carryNetwork && routers.length > 0 ? ownersAmong(self, routers) : new Map(),
      restoreAt: this.restoredAt === null ? null : this.restoredAt + local.restoreDelay,
      dissenters: local.stateful ? dissenters.map(({ system }) => system) : [],
    };
  }

  private assess(local: Circumstances, peers: readonly PeerReport[], now: number): Report {
    const vlans = this.assessVlans(local.hosts, peers, now);
    const faults = [...this.vlans.values()].filter(
      ({ obstacle, added }) => obstacle !== null && !added,
    ).length;
    const isolated = local.uplinksDown || local.cutOff;
    this.fewestFaults = Math.min(this.fewestFaults, faults);
    if (local.cutOff || this.wasCutOff) this.idleAt = now;
    this.wasCutOff = local.cutOff;
    const before = this.report;
    if (before !== undefined && (faults < before.faults || (before.isolated && !isolated)))
      this.restoredAt = now;
    if (now >= (this.restoredAt ?? now) + local.restoreDelay) this.restoredAt = null;
    if (local.cutOff || !local.stateful) this.term = this.rivalTerm = 0;
    const { drained, stateful } = local;
    const restoring = this.restoredAt !== null;
    return { vlans, isolated, faults, restoring, drained, stateful, term: this.term };
  }

  private assessVlans(all: readonly HostState[], peers: readonly PeerReport[], now: number): VlanReport[] {
    const before = this.vlans;
    const first = this.report === undefined;
    let room = MOST_ADDRESSES;
    this.vlans = new Map();
    return [...new Set(all.map(({ vlan }) => vlan))].map((vlan) => {
      const hosts = all.filter((host) => host.vlan === vlan);
      const state = before.get(vlan) ?? {
        addresses: new SharedAddresses(first ? this.inheritance.shared.get(vlan) : []),
        obstacle: null,
        added: !first,
      };
      this.vlans.set(vlan, state);
      const theirs = new Map(peers.map(({ system, report }) => [system, reportOn(report, vlan)]));
      const present = hosts.flatMap(({ addresses }) => addresses).slice(0, room);
      const up = hosts.every(({ link }) => link === "up");
      room -= present.length;
      state.addresses.update(
        { present, up, declared: hosts.flatMap(({ declared }) => declared) },
        theirs,
        now,
      );
      const shared = [...state.addresses.shared.keys()].slice(0, MOST_ADDRESSES);
      const elsewhere = [...theirs.values()].flatMap((report) => report?.addresses ?? []);
      state.obstacle = obstacleIn(hosts, { shared, missing: state.addresses.missing, elsewhere });
      state.added &&= state.obstacle !== null;
      return { vlan, able: state.obstacle === null, addresses: up ? present : [], shared };
    });
  }

  private elect(local: Circumstances, leads: boolean, others: readonly PeerReport[]): void {
    this.rivalTerm = Math.max(this.rivalTerm, ...others.map(({ report }) => report.term));
    if (!leads || local.cutOff) return;
    const least = others.length > 0 ? FIRST_TERM.witnessed : FIRST_TERM.alone;
    this.term = Math.min(LAST_TERM, Math.max(this.term, this.rivalTerm + 1, least));
    // It routes because no other can do better. The end of another's delay must not take its connections away.
    if (others.length > 0) this.restoredAt = null;
  }

  private dutyIn(
    vlan: number,
    { carryNetwork, stateful }: Circumstances,
    { self, order, peers, unheard }: Field,
  ): Duty {
    const able = order.filter(({ report }) => reportOn(report, vlan)?.able);
    const covered = able.some((router) => router !== self);
    // Where each router lacks something, those that are set up at all still carry the rest.
    const candidates =
      able.length > 0
        ? able
        : order.filter(({ report }) => reportOn(report, vlan)?.addresses.some(isRoutable));
    const wouldYield = !able.includes(self) || self.report.restoring || (stateful && this.term === 0);
    const presumed = wouldYield && !covered ? unheard?.system : undefined;
    const deputy = carryNetwork ? (deputyAmong(candidates, self) ?? presumed ?? null) : null;
    // An earlier release hides every frame from the anycast MAC from its own host interfaces.
    const anycastSource =
      carryNetwork && !peers.some(({ source, report }) => source === "listings" && reportOn(report, vlan));
    return {
      deputy,
      transit: deputy !== null && stateful && anycastSource,
      anycastSource,
      mute: carryNetwork && covered && !able.includes(self),
      covered,
    };
  }
}
