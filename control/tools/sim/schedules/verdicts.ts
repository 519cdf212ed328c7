/** The invariant that no verdict is passed on a system whose frames are arriving. Times are in milliseconds. */
import type { Notice } from "../../../base/model/events.js";
import type { WatchView } from "../../../portal/liveness/neighbour-watch.js";
import type { Plug } from "../cable.js";
import type { Machine } from "../machine.js";
import type { Watcher } from "../watcher.js";
import { groupsAmong } from "./groups.js";
import type { Member, Network } from "./testbed.js";

/** With more loss than this, a system's frames may stop arriving for as long as the probes wait. */
const BEARABLE_LOSS = 0.3;
/** The systems take this long to learn that the keepalive has failed, or has become slower. */
const KEEPALIVE_LEARNING = 4000;
/** A daemon that is silent for this share of its lease may be taken for dead when its peer link fails too. */
const BEARABLE_STALL = 1 / 4;

export class VerdictWatch implements Watcher {
  /** Systems whose data planes have exchanged frames without a break since the last quiet. */
  #joined: Member[][] = [];
  /** Systems that have forwarded, with no long stall of their daemons, since the last quiet. */
  readonly #alive = new Set<Machine>();
  readonly #silentSince = new Map<Machine, number>();
  /** When the first break since the last quiet came. */
  #brokenAt = Infinity;
  readonly #passed = new Map<Machine, string[]>();

  constructor(private readonly network: Network) {}

  /** All is delivered. `whole`: by one portal. */
  settle(whole: boolean): void {
    const running = this.network.members.filter(({ machine }) => machine.running);
    if (!whole) return;
    this.#joined = [running];
    this.#brokenAt = Infinity;
    for (const { machine } of running) this.#alive.add(machine);
  }

  pathsChanged(): void {
    const { members, peerCables, sim } = this.network;
    const forwarding = members.filter(({ machine }) => machine.dataPlane?.leaseHolds === true);
    const isSound = ({ cable }: Plug): boolean =>
      peerCables.includes(cable) &&
      cable.settings.loss <= BEARABLE_LOSS &&
      !cable.ends.some(({ mute }) => mute);
    const groups = members.some((member) => this.#isMiscabled(member))
      ? []
      : groupsAmong(forwarding, isSound);
    const before = this.#joined;
    this.#joined = before
      .flatMap((old) => groups.map((group) => group.filter((member) => old.includes(member))))
      .filter((group) => group.length > 0);
    if (this.#joined[0]?.length !== before[0]?.length) this.#brokenAt = Math.min(this.#brokenAt, sim.now);
    for (const { machine } of members) this.#noteHealth(machine);
  }

  noticed(judge: Machine, { subject }: Notice): void {
    const { members, sim } = this.network;
    if (subject !== "portal") return;
    const view = judge.system.showPortal(sim.now) as Partial<WatchView>;
    const lost = view.lost?.filter(({ verdict }) => verdict !== "asking") ?? [];
    const passed = this.#passed.get(judge);
    this.#passed.set(
      judge,
      lost.map(({ system, verdict }) => `${system} ${verdict}`),
    );
    for (const { system, verdict } of lost) {
      const accused = members.find(({ machine }) => machine.mac === system)?.machine;
      if (accused === undefined || passed?.includes(`${system} ${verdict}`)) continue;
      const objection = this.#objection(judge, accused, verdict);
      if (objection !== null)
        sim.violate("false-verdict", `${judge.name} says ${verdict} of ${accused.name}, ${objection}`);
    }
  }

  #objection(judge: Machine, accused: Machine, verdict: string): string | null {
    const has = (group: Member[], one: Machine): boolean => group.some(({ machine }) => machine === one);
    if (this.#joined.some((group) => has(group, judge) && has(group, accused)))
      return "whose frames are arriving";
    const { keepalive, now } = this.network.sim;
    this.#noteHealth(accused);
    const learned = keepalive.changedAt + KEEPALIVE_LEARNING < Math.min(this.#brokenAt, now);
    const knowable = learned && keepalive.conditions.loss === 0 && this.#alive.has(judge);
    return verdict === "dead" && knowable && this.#alive.has(accused) ? "which is forwarding" : null;
  }

  #noteHealth(machine: Machine): void {
    const { now, keepalive } = this.network.sim;
    const since = this.#silentSince.get(machine) ?? (machine.running ? Infinity : now);
    const bearable = keepalive.pings ? BEARABLE_STALL * machine.config.system.grace * 1000 : 0;
    if (machine.dataPlane?.leaseHolds !== true || now - since >= bearable) this.#alive.delete(machine);
    if (machine.running) this.#silentSince.delete(machine);
    else this.#silentSince.set(machine, since);
  }

  #isMiscabled({ machine }: Member): boolean {
    const plugs =
      machine.config.portal?.["peer-links"].flatMap((name) => machine.plugs.get(name) ?? []) ?? [];
    return plugs.some(({ cable }) => !this.network.peerCables.includes(cable));
  }
}
