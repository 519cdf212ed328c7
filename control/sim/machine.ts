/** One Linux machine: a real System core, and a model of the daemon and the data plane around it. */
import { switchedInterfaces } from "../config/interfaces.js";
import { cachedConfig } from "./configs.js";
import type { Config } from "../config/schema.js";
import type { Effect, Event, ProbeTarget } from "../model/events.js";
import type { ForwardingState } from "../model/forwarding.js";
import { System } from "../system/system.js";
import { type Mac, macToNumber, readMac } from "../wire/mac.js";
import type { Cargo, Node, Plug } from "./cable.js";
import { ModelDataPlane } from "./data-plane.js";
import { segmentOf } from "./ethernet-switch.js";
import type { KeepaliveNetwork } from "./keepalive-network.js";
import type { Copy } from "./packet.js";
import { Prober } from "./prober.js";
import type { World } from "./world.js";

/** From the data plane's report to the daemon's step, in milliseconds. */
const REPORT_DELAY = 0.1;
/** Events that a stalled daemon's sockets hold. */
const BACKLOG = 256;
const MOST_TICKS_AT_ONCE = 100;

export interface MachineHooks {
  keepalive: KeepaliveNetwork;
  /** May change what the data plane is given; called for every new forwarding state. */
  tamper(machine: Machine, state: ForwardingState): ForwardingState;
  applied(machine: Machine): void;
}

export class Machine implements Node {
  readonly plugs = new Map<string, Plug>();
  lit = true;
  /** Null while the machine is off or xlag is stopped. */
  dataPlane: ModelDataPlane | null = null;
  #system: System | null = null;
  #applied: ForwardingState | null = null;
  /** Not null while the daemon is stalled. */
  #backlog: Event[] | null = null;
  #stored = { revision: NaN, json: "" };
  #peerInterfaces = "";
  #timer = Infinity;
  #ticks = { time: NaN, count: 0 };
  /** Rises with each fault, which cancels the pending end of the one before. */
  #epoch = 0;
  readonly #interfaceMacs = new Map<string, Mac>();
  readonly #prober: Prober;

  constructor(
    private readonly world: World,
    private readonly hooks: MachineHooks,
    readonly name: string,
    private readonly baseMac: Mac,
    public config: Config,
  ) {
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
    this.#later(downtime, () => this.boot());
  }

  hang(duration: number): void {
    if (!this.running) return;
    this.#act(`daemon stalls for ${duration} ms`);
    this.#backlog = [];
    this.#prober.pause();
    this.#stopRenewing();
    this.#later(duration, () => this.#resume());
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

  /** `xlag reload`. A daemon that is down reads the new configuration when it starts. */
  reconfigure(value: unknown): void {
    this.world.log(this.name, "action", "reloads its configuration");
    this.config = cachedConfig(value);
    if (this.running) this.#reload();
  }

  /** Gives the core one event, as the daemon would. */
  handle(event: Event): void {
    if (this.#backlog === null) this.#step([event]);
    else if (this.#backlog.length < BACKLOG || event.kind !== "frame") this.#backlog.push(event);
  }

  receive(ingress: string, cargo: Cargo): void {
    if (Buffer.isBuffer(cargo)) this.handle({ kind: "frame", interface: ingress, frame: cargo });
    else this.#forward(ingress, cargo);
  }

  hearKeepalive(from: string, payload: Buffer): void {
    this.handle({ kind: "keepalive", from, payload });
  }

  carrierChanged(name: string): void {
    if (this.#interfaceMacs.has(name)) this.handle(this.#linkEvent(name));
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
    const identity = { config: this.config, mac: this.mac, hostname: this.name };
    this.#system = new System({
      ...identity,
      random: random.next,
      now: clock.now,
      restored: restored ?? undefined,
    });
    this.dataPlane = adopted ?? new ModelDataPlane(clock, this.#system.forwarding);
    this.dataPlane.leaseEnd = Infinity;
    this.#stored.revision = NaN;
    this.#step(this.#interfaces().map((name) => this.#linkEvent(name)));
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
    this.#step(fenced ? [{ kind: "fenced" }, ...backlog] : backlog);
    this.#reload();
  }

  #reload(): void {
    this.#apply(this.system.reconfigure(this.config, this.world.clock.now));
    this.#step(this.#interfaces().map((name) => this.#linkEvent(name)));
  }

  #interfaces(): string[] {
    const { config } = this;
    const others = [
      ...Object.keys({ ...config["host-interfaces"], ...config.dcbx }),
      ...config.lldp.interfaces,
    ];
    return [...new Set([...switchedInterfaces(config), ...others])];
  }

  #linkEvent(name: string): Event {
    const cable = this.plugs.get(name)?.cable;
    const host = this.config["host-interfaces"][name];
    const { mtu = 1500, speed = null, fullDuplex = true } = cable?.settings ?? {};
    const mac = host?.mac ?? this.#interfaceMac(name);
    const up = host !== undefined || cable?.up === true;
    return { kind: "link", interface: name, status: { up, mac, mtu, speed, fullDuplex } };
  }

  #interfaceMac(name: string): Mac {
    const known = this.#interfaceMacs.get(name);
    if (known !== undefined) return known;
    const octets = Buffer.alloc(6);
    octets.writeUIntBE(macToNumber(this.baseMac) + this.#interfaceMacs.size + 1, 0, 6);
    this.#interfaceMacs.set(name, readMac(octets, 0));
    return readMac(octets, 0);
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
    this.#arm(system.deadline());
  }

  #writeState(dataPlane: ModelDataPlane, state: ForwardingState): void {
    this.#applied = state;
    dataPlane.state = this.hooks.tamper(this, state);
    const peerInterfaces = dataPlane.peerInterfaces().join();
    if (peerInterfaces !== this.#peerInterfaces) this.world.pathsChanged();
    this.#peerInterfaces = peerInterfaces;
    this.hooks.applied(this);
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

  /** A timer that is too early stays, and sets itself again: that is cheaper than cancelling it. */
  #arm(deadline: number): void {
    if (deadline >= this.#timer) return;
    this.#timer = deadline;
    this.world.clock.at(deadline, () => deadline === this.#timer && this.#wake());
  }

  #wake(): void {
    const { now } = this.world.clock;
    this.#timer = Infinity;
    if (!this.running) return;
    if (this.system.deadline() > now) return this.#arm(this.system.deadline());
    this.#ticks = { time: now, count: now === this.#ticks.time ? this.#ticks.count + 1 : 1 };
    if (this.#ticks.count <= MOST_TICKS_AT_ONCE) this.#step([{ kind: "tick" }]);
    else this.world.violate("stuck-timer", `ticks do not move the deadline of ${this.name}`);
  }

  #forward(ingress: string, copy: Copy): void {
    const { packet, frame } = copy;
    if (this.dataPlane === null) return packet.drop(this.name, "not running");
    const { sent, dropped, seen } = this.dataPlane.forward(ingress, frame);
    if (dropped !== null) packet.drop(`${this.name}:${ingress}`, dropped);
    if (seen !== null)
      this.world.clock.after(REPORT_DELAY, () => this.handle({ kind: "sightings", entries: [seen] }));
    // A frame that is refused before its source is learned does no harm, wherever it has been.
    const path = sent.length > 0 || seen !== null ? packet.admit(copy, this.name, ingress) : null;
    if (path === null) return;
    for (const out of sent) {
      if (Object.hasOwn(this.config["host-interfaces"], out.interface))
        packet.deliver(`${this.name}:${out.interface}`, path);
      else this.plugs.get(out.interface)?.send({ packet, frame: out.frame, path });
    }
  }

  #reaches({ link, system }: ProbeTarget): boolean {
    const plugs = this.dataPlane?.peerInterfaces(link).flatMap((name) => this.plugs.get(name) ?? []) ?? [];
    return plugs.flatMap(segmentOf).some(({ node, name }) => {
      const far = node instanceof Machine ? node.dataPlane : null;
      return far?.state.system === system && far.leaseHolds && far.peerInterfaces().includes(name);
    });
  }
}
