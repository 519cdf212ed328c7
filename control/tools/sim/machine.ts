/** One Linux machine: a real System core, and a model of the daemon and the data plane around it. */
import type { Effect, Event } from "../../base/model/events.js";
import { batchOf } from "../../base/model/fdb.js";
import type { ForwardingState } from "../../base/model/forwarding.js";
import { EtherType } from "../../base/wire/ethernet.js";
import type { Mac } from "../../base/wire/mac.js";
import type { Config } from "../../config/schema.js";
import type { System } from "../../system/system.js";
import { Alarm } from "./alarm.js";
import type { Cargo, Node, Plug } from "./cable.js";
import { cachedConfig } from "./configs.js";
import type { Core } from "./core.js";
import { DataPath } from "./data-path.js";
import { ModelDataPlane } from "./data-plane.js";
import { Interfaces } from "./interfaces.js";
import type { KeepaliveNetwork } from "./keepalive-network.js";
import { probePath } from "./probe-paths.js";
import { Prober } from "./prober.js";
import type { Watcher } from "./watcher.js";
import { Withdrawals } from "./withdrawals.js";
import type { World } from "./world.js";

const ETHER_TYPE_AT = 12;
/** Events that a stalled daemon's sockets hold. */
const BACKLOG = 256;
/** What a daemon throws away when it finds that its lease has run out. */
const STALE: readonly Event["kind"][] = ["frame", "keepalive", "sightings"];

export interface MachineHooks {
  core: Core;
  machines: readonly Machine[];
  watchers: readonly Watcher[];
  keepalive: KeepaliveNetwork;
  /** May change what the data plane is given; called for every new forwarding state. */
  tamper(machine: Machine, state: ForwardingState): ForwardingState;
}

export class Machine implements Node {
  readonly plugs = new Map<string, Plug>();
  lit = true;
  config: Config;
  /** False once it has crashed or frozen. */
  kernelRuns = true;
  /** Without learning, a system with one LAG and one port passes everything, as a server with a bond would. */
  learns = true;
  /** Null while the machine is off or xlag is stopped. */
  dataPlane: ModelDataPlane | null = null;
  readonly prober: Prober;
  #system: System | null = null;
  #applied: ForwardingState | null = null;
  /** Not null while the daemon is stalled. */
  #backlog: Event[] | null = null;
  #stored = { revision: NaN, json: "" };
  #peerInterfaces = "";
  /** Rises with each fault, which cancels the pending end of the one before. */
  #epoch = 0;
  readonly #interfaces: Interfaces;
  readonly #dataPath: DataPath;
  /** Null under a release that has none. */
  readonly #withdrawals: Withdrawals | null;
  readonly #alarm: Alarm;

  constructor(
    private readonly world: World,
    private readonly hooks: MachineHooks,
    readonly name: string,
    private readonly baseMac: Mac,
    /** What its configuration file holds. */
    private file: unknown,
  ) {
    this.config = cachedConfig(file);
    this.file = structuredClone(file);
    this.#withdrawals = hooks.core.withdraws
      ? new Withdrawals(world, this.plugs, (link) => this.carrierChanged(link))
      : null;
    this.#interfaces = new Interfaces(
      baseMac,
      this.plugs,
      (link) => this.#withdrawals?.isDark(link) === true,
    );
    this.#dataPath = new DataPath(world, this, hooks.watchers);
    this.#alarm = new Alarm(world, {
      name,
      deadline: () => (this.running ? this.system.deadline() : Infinity),
      tick: () => this.#step([{ kind: "tick" }]),
    });
    this.prober = new Prober(world, {
      settings: () => (this.running ? this.config.portal?.probe : undefined),
      pathTo: (target) => probePath(this, target, hooks.machines),
      report: (event) => this.handle(event),
    });
    this.#later(0, () => this.#start());
  }

  get mac(): Mac {
    return this.config.system.mac ?? this.baseMac;
  }

  /** Whether the daemon runs and is not stalled. */
  get running(): boolean {
    return this.#system !== null && this.#backlog === null;
  }

  /** Whether the daemon is stalled, or killed and about to restart. */
  get recovering(): boolean {
    return this.dataPlane !== null && !this.running;
  }

  get system(): System {
    if (this.#system === null) throw new Error(`the daemon on ${this.name} is not running`);
    return this.#system;
  }

  /** With `keepCarrier` the kernel freezes and the interfaces stay lit. */
  crash({ keepCarrier = false } = {}): void {
    this.kernelRuns = false;
    this.#switchOff(keepCarrier ? "freezes" : "crashes", keepCarrier);
  }

  /** Called before the simulation runs, it keeps the machine off until `boot`. */
  powerOff(): void {
    this.kernelRuns = false;
    this.#switchOff("is off", false);
  }

  /** Starts the machine if it is off, and the daemon if it is not running. */
  boot(): void {
    if (this.#system !== null) return;
    this.#act("starts");
    this.#start();
  }

  /** Kills the daemon; the data plane goes on. A new one starts from the snapshot after `downtime`. */
  restartDaemon(downtime: number): void {
    if (this.#system === null) return;
    this.#act(`daemon killed, to restart in ${downtime} ms`);
    this.#stopRenewing();
    this.#endDaemon();
    this.#interrupted();
    this.#later(downtime, () => this.boot());
  }

  hang(duration: number): void {
    if (!this.running) return;
    this.#act(`daemon stalls for ${duration} ms`);
    this.#backlog = [];
    this.#interrupted();
    this.#stopRenewing();
    const { config } = this;
    this.#later(duration, () => {
      this.#resume();
      if (this.config !== config) this.#reload();
    });
  }

  /** `xlag stop`. Only the members of static LAGs lose their carrier. */
  leave(): void {
    if (!this.running) return;
    this.handle({ kind: "leave" });
    this.#switchOff("has left", true);
    this.#withdrawals?.stopped(this.config);
  }

  drain(on: boolean): void {
    this.world.log(this.name, "action", on ? "drains" : "undrains");
    this.handle({ kind: "drain", on });
  }

  /** `xlag clear fdb`. */
  clearFdb({ port, vlan }: { port?: string; vlan?: number } = {}): void {
    const scope = `${port === undefined ? "" : ` on ${port}`}${vlan === undefined ? "" : ` in VLAN ${vlan}`}`;
    this.world.log(this.name, "action", `clears the FDB${scope}`);
    this.handle({ kind: "clear-fdb", port, vlan });
  }

  /** `xlag reload`. A daemon that is down reads the new configuration when it starts. */
  reconfigure(value: unknown): void {
    this.world.log(this.name, "action", "reloads its configuration");
    this.config = cachedConfig(value);
    this.file = structuredClone(value);
    if (this.running) this.#reload();
  }

  /** Gives the core one event, as the daemon would. */
  handle(event: Event): void {
    if (this.#backlog === null) this.#step([event]);
    else if (this.#backlog.length < BACKLOG || event.kind !== "frame") this.#backlog.push(event);
  }

  receive(ingress: string, cargo: Cargo): void {
    this.#dataPath.receive(ingress, cargo);
  }

  carrierChanged(name: string): void {
    if (this.#interfaces.has(name)) this.handle(this.#interfaces.event(this.config, name));
  }

  #act(text: string): void {
    this.#epoch++;
    this.world.log(this.name, "action", text);
    this.world.pathsChanged();
  }

  #later(delay: number, action: () => void): void {
    const epoch = this.#epoch;
    this.world.clock.after(delay, () => epoch === this.#epoch && action());
  }

  #switchOff(text: string, lit: boolean): void {
    this.#act(text);
    this.#endDaemon();
    this.dataPlane = null;
    this.#light(lit);
    this.#interrupted();
  }

  #interrupted(): void {
    for (const watcher of this.hooks.watchers) watcher.interrupted?.(this);
  }

  #light(lit: boolean): void {
    this.lit = lit;
    for (const { cable } of this.plugs.values()) cable.updateCarrier();
  }

  #start(): void {
    if (!this.kernelRuns) this.#withdrawals?.reset();
    this.kernelRuns = true;
    this.#light(true);
    const adopted = this.dataPlane?.leaseHolds === true ? this.dataPlane : null;
    const restored = adopted && {
      snapshot: JSON.parse(this.#stored.json) as unknown,
      fdb: Array.from(adopted.fdb.values(), batchOf),
    };
    const { clock, random } = this.world;
    const { core } = this.hooks;
    const identity = { config: core.configFrom(this.file), mac: this.mac, hostname: this.name };
    this.#system = new core.System({
      ...identity,
      random: random.next,
      now: clock.now,
      restored: restored ?? undefined,
    });
    this.dataPlane = adopted ?? new ModelDataPlane(clock, this.#system.forwarding);
    this.dataPlane.leaseEnd = Infinity;
    this.#stored.revision = NaN;
    for (const watcher of this.hooks.watchers) watcher.started?.(this, adopted === null, clock.now);
    this.#step(this.#interfaces.allEvents(this.config));
  }

  #endDaemon(): void {
    this.#system = this.#backlog = this.#applied = null;
    this.prober.setTargets([]);
  }

  #stopRenewing(): void {
    const { dataPlane, config, world } = this;
    if (dataPlane?.leaseEnd !== Infinity) return;
    const end = (dataPlane.leaseEnd = world.clock.now + config.system.grace * 1000);
    world.clock.at(end, () => {
      if (this.dataPlane?.leaseEnd !== end) return;
      this.#withdrawals?.leaseRanOut(config);
      world.pathsChanged();
    });
  }

  #resume(): void {
    const { dataPlane } = this;
    const backlog = this.#backlog ?? [];
    if (dataPlane === null) return;
    this.#act("daemon resumes");
    this.#backlog = null;
    const fenced = !dataPlane.leaseHolds;
    dataPlane.leaseEnd = Infinity;
    this.#step(
      fenced ? [{ kind: "fenced" }, ...backlog.filter(({ kind }) => !STALE.includes(kind))] : backlog,
    );
  }

  #reload(): void {
    this.#apply(this.system.reconfigure(this.hooks.core.configFrom(this.file), this.world.clock.now));
    this.#step(this.#interfaces.allEvents(this.config));
  }

  #step(events: Event[]): void {
    if (this.#system !== null) this.#apply(this.#system.step(events, this.world.clock.now));
  }

  #apply(effects: Effect[]): void {
    const { system, dataPlane } = this;
    if (dataPlane === null) return;
    if (system.forwarding !== this.#applied) this.#writeState(dataPlane, system.forwarding);
    if (system.revision !== this.#stored.revision) {
      this.#stored = { revision: system.revision, json: JSON.stringify(system.snapshot()) };
    }
    for (const effect of effects) this.#perform(effect, dataPlane);
    this.prober.setTargets(system.probes);
    this.#withdrawals?.update(system.darkMembers);
    this.#alarm.set();
  }

  #writeState(dataPlane: ModelDataPlane, state: ForwardingState): void {
    this.#applied = state;
    dataPlane.state = this.hooks.tamper(this, state);
    const peerInterfaces = dataPlane.peerInterfaces().join();
    if (peerInterfaces !== this.#peerInterfaces) this.world.pathsChanged();
    this.#peerInterfaces = peerInterfaces;
    for (const watcher of this.hooks.watchers) watcher.applied?.(this);
  }

  #perform(effect: Effect, dataPlane: ModelDataPlane): void {
    switch (effect.kind) {
      case "send":
        if (effect.frame.readUInt16BE(ETHER_TYPE_AT) === EtherType.slow)
          this.#withdrawals?.sent(effect.interface, effect.frame);
        return this.#dataPath.send(effect.interface, effect.frame);
      case "keepalive":
        return this.hooks.keepalive.send(this, effect.to, effect.payload);
      case "fdb":
        return dataPlane.writeFdb(effect.changes);
      case "sweep":
        return this.world.clock.after(0, () =>
          this.handle({ kind: "hits", addresses: dataPlane.sweepHits() }),
        );
      case "notice":
        this.world.log(this.name, effect.level, `${effect.subject}: ${effect.message}`);
        for (const watcher of this.hooks.watchers) watcher.noticed?.(this, effect);
    }
  }
}
