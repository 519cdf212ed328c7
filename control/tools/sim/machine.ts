/** One Linux machine: a real System core, and a model of the daemon and the data plane around it. */
import type { Effect, Event, ProbeTarget } from "../../base/model/events.js";
import type { FdbEntry } from "../../base/model/fdb.js";
import type { ForwardingState } from "../../base/model/forwarding.js";
import type { Mac } from "../../base/wire/mac.js";
import type { Config } from "../../config/schema.js";
import type { System } from "../../system/system.js";
import { Alarm } from "./alarm.js";
import type { Cargo, Node, Plug } from "./cable.js";
import { cachedConfig } from "./configs.js";
import type { Core } from "./core.js";
import { ModelDataPlane } from "./data-plane.js";
import { segmentOf } from "./ethernet-switch.js";
import { Interfaces } from "./interfaces.js";
import type { KeepaliveNetwork } from "./keepalive-network.js";
import type { Copy } from "./packet.js";
import { Prober } from "./prober.js";
import type { World } from "./world.js";

/** From the data plane's report to the daemon's step, in milliseconds. */
const REPORT_DELAY = 0.1;
/** Events that a stalled daemon's sockets hold. */
const BACKLOG = 256;
/** What a daemon throws away when it finds that its lease has run out. */
const STALE: readonly Event["kind"][] = ["frame", "keepalive", "sightings"];

/** Follows what happens to machines, without changing it. */
export interface Watcher {
  /** Its data plane has a new forwarding state. */
  applied?(machine: Machine): void;
  /** It took in a frame from outside the portal. Called when the daemon would hear of the source. */
  accepted?(machine: Machine, source: FdbEntry, now: number): void;
  /** Its daemon has ended or stalled. */
  interrupted?(machine: Machine): void;
}

export interface MachineHooks {
  core: Core;
  watchers: readonly Watcher[];
  keepalive: KeepaliveNetwork;
  /** May change what the data plane is given; called for every new forwarding state. */
  tamper(machine: Machine, state: ForwardingState): ForwardingState;
}

export class Machine implements Node {
  readonly plugs = new Map<string, Plug>();
  lit = true;
  config: Config;
  /** Without learning, a system with one LAG and one port passes everything, as a server with a bond would. */
  learns = true;
  /** Null while the machine is off or xlag is stopped. */
  dataPlane: ModelDataPlane | null = null;
  #system: System | null = null;
  #applied: ForwardingState | null = null;
  /** Not null while the daemon is stalled. */
  #backlog: Event[] | null = null;
  #stored = { revision: NaN, json: "" };
  #peerInterfaces = "";
  /** Rises with each fault, which cancels the pending end of the one before. */
  #epoch = 0;
  readonly #interfaces: Interfaces;
  readonly #alarm: Alarm;
  readonly #prober: Prober;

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
    this.#interfaces = new Interfaces(baseMac, this.plugs);
    this.#alarm = new Alarm(world, {
      name,
      deadline: () => (this.running ? this.system.deadline() : Infinity),
      tick: () => this.#step([{ kind: "tick" }]),
    });
    this.#prober = new Prober(
      world,
      (target) => this.#reaches(target),
      (event) => this.handle(event),
    );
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

  get keepaliveAddress(): string | undefined {
    return this.config.portal?.keepalive?.address;
  }

  /** With `keepCarrier` the kernel freezes and the interfaces stay lit. */
  crash({ keepCarrier = false } = {}): void {
    this.#switchOff(keepCarrier ? "freezes" : "crashes", keepCarrier);
  }

  /** Called before the simulation runs, it keeps the machine off until `boot`. */
  powerOff(): void {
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
    this.#prober.pause();
    this.#interrupted();
    this.#stopRenewing();
    const { config } = this;
    this.#later(duration, () => {
      this.#resume();
      if (this.config !== config) this.#reload();
    });
  }

  /** `xlag stop`. The interfaces keep their carrier. */
  leave(): void {
    if (!this.running) return;
    this.handle({ kind: "leave" });
    this.#switchOff("has left", true);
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
    if (Buffer.isBuffer(cargo)) this.#receiveControl(ingress, cargo);
    else this.#forward(ingress, cargo);
  }

  hearKeepalive(from: string, payload: Buffer): void {
    this.handle({ kind: "keepalive", from, payload });
  }

  carrierChanged(name: string): void {
    if (this.#interfaces.has(name)) this.handle(this.#interfaces.event(this.config, name));
  }

  reviewProbes(): void {
    if (this.running && this.config.portal !== undefined) this.#prober.review(this.config.portal.probe);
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
    this.#light(true);
    const adopted = this.dataPlane?.leaseHolds === true ? this.dataPlane : null;
    const restored = adopted && {
      snapshot: JSON.parse(this.#stored.json) as unknown,
      fdb: [...adopted.fdb.values()],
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
    this.#step(this.#interfaces.allEvents(this.config));
  }

  #endDaemon(): void {
    this.#system = this.#backlog = this.#applied = null;
    this.#prober.setTargets([]);
  }

  #stopRenewing(): void {
    if (this.dataPlane?.leaseEnd !== Infinity) return;
    this.dataPlane.leaseEnd = this.world.clock.now + this.config.system.grace * 1000;
    this.world.clock.at(this.dataPlane.leaseEnd, () => this.world.pathsChanged());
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
    this.#prober.setTargets(system.probes);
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
        return this.plugs.get(effect.interface)?.send(effect.frame);
      case "keepalive":
        return this.hooks.keepalive.send(this, effect.to, effect.payload);
      case "fdb":
        return dataPlane.writeFdb(effect.changes);
      case "sweep":
        return this.world.clock.after(0, () =>
          this.handle({ kind: "hits", addresses: dataPlane.sweepHits() }),
        );
      case "notice":
        return this.world.log(this.name, effect.level, `${effect.subject}: ${effect.message}`);
    }
  }

  #receiveControl(ingress: string, frame: Buffer): void {
    const sorted = this.dataPlane?.sort(ingress, frame);
    if (sorted === "daemon") this.handle({ kind: "frame", interface: ingress, frame });
    else if (sorted) this.plugs.get(sorted.interface)?.send(sorted.frame);
  }

  #forward(ingress: string, copy: Copy): void {
    const { packet, frame } = copy;
    if (this.dataPlane === null) return packet.drop(this.name, "not running");
    const { sent, dropped, seen } = this.dataPlane.forward(ingress, frame);
    if (dropped !== null) packet.drop(`${this.name}:${ingress}`, dropped);
    const news = seen !== null && this.dataPlane.isNews(seen);
    if (seen !== null) this.#report(seen, news, frame.envelope === undefined);
    // A frame that is refused before its source is learned does no harm, wherever it has been.
    const path = sent.length > 0 || news ? packet.admit(copy, this.name, ingress) : null;
    if (path === null) return;
    for (const out of sent) {
      if (Object.hasOwn(this.config["host-interfaces"], out.interface))
        packet.deliver(`${this.name}:${out.interface}`, path, out.frame.tag);
      else this.plugs.get(out.interface)?.send({ packet, frame: out.frame, path });
    }
  }

  #report(seen: FdbEntry, news: boolean, bare: boolean): void {
    const { clock } = this.world;
    if (!this.learns) return;
    clock.after(REPORT_DELAY, () => {
      if (news) this.handle({ kind: "sightings", entries: [seen] });
      if (bare) for (const watcher of this.hooks.watchers) watcher.accepted?.(this, seen, clock.now);
    });
  }

  #reaches({ link, system }: ProbeTarget): boolean {
    const plugs = this.dataPlane?.peerInterfaces(link).flatMap((name) => this.plugs.get(name) ?? []) ?? [];
    return plugs.flatMap(segmentOf).some(({ node, name }) => {
      const far = node instanceof Machine ? node.dataPlane : null;
      return far?.state.system === system && far.leaseHolds && far.peerInterfaces().includes(name);
    });
  }
}
