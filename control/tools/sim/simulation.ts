/** A network of real System cores, switches and hosts on a virtual clock. Times are in milliseconds. */
import type { ForwardingState } from "../../base/model/forwarding.js";
import type { Mac } from "../../base/wire/mac.js";
import { Cable, type CableSettings, type Node } from "./cable.js";
import { Clock } from "./clock.js";
import { type Core, THIS_CORE } from "./core.js";
import { EthernetSwitch } from "./ethernet-switch.js";
import { sharedGateway } from "./gateways.js";
import { Host, HOST_INTERFACE, type SendOptions } from "./host.js";
import { nodeMac } from "./interfaces.js";
import { KeepaliveNetwork } from "./keepalive-network.js";
import { Machine } from "./machine.js";
import type { Packet } from "./packet.js";
import { Random } from "./random.js";
import type { Watcher } from "./watcher.js";
import { type Invariant, type TimelineEntry, Violation, type World } from "./world.js";

/** Long enough for a frame to cross any network whose cables are not slowed down. */
const FLIGHT_TIME = 5;

export interface SimulationOptions {
  seed?: number;
  /** By default a broken invariant is thrown out of `run`. */
  onViolation?: (violation: Violation) => void;
  /** Sees every control frame that leaves an interface, named as in `a:eth0`. */
  onFrame?: (from: string, frame: Buffer, now: number) => void;
  /** Called when a data plane has been given a new forwarding state. */
  onChange?: (machine: Machine) => void;
  /** Lets some systems run the control plane of another release. */
  coreOf?: (system: string) => Core | undefined;
  /** Plants a fault between a core and its data plane. */
  tamper?: (machine: Machine, state: ForwardingState) => ForwardingState;
}

export class Simulation implements World {
  readonly clock = new Clock();
  readonly random: Random;
  readonly keepalive = new KeepaliveNetwork(this);
  readonly timeline: TimelineEntry[] = [];
  readonly nodes = new Map<string, Node>();
  readonly machines: Machine[] = [];
  readonly watchers: Watcher[] = [
    {
      applied: (machine: Machine): void => {
        this.#checkGateways(machine);
        this.options.onChange?.(machine);
      },
    },
  ];
  #reviewDue = false;

  constructor(private readonly options: SimulationOptions = {}) {
    this.random = new Random(options.seed ?? 1);
  }

  get now(): number {
    return this.clock.now;
  }

  get cables(): Cable[] {
    const plugs = [...this.nodes.values()].flatMap((node) => [...node.plugs.values()]);
    return [...new Set(plugs.map((plug) => plug.cable))];
  }

  /** `config` is what a configuration file would hold. The system starts when the simulation next runs. */
  addSystem(name: string, config: unknown): Machine {
    const hooks = {
      keepalive: this.keepalive,
      tamper: this.options.tamper ?? ((_: Machine, state: ForwardingState) => state),
      core: this.options.coreOf?.(name) ?? THIS_CORE,
      watchers: this.watchers,
      machines: this.machines,
    };
    const machine = this.#add(new Machine(this, hooks, name, this.#nextMac(), config));
    this.machines.push(machine);
    this.keepalive.stations.push(machine);
    return machine;
  }

  addSwitch(name: string): EthernetSwitch {
    return this.#add(new EthernetSwitch(name));
  }

  /** Cables the host to the interface `at`, if given. */
  addHost(name: string, at?: string, mac = this.#nextMac()): Host {
    const host = this.#add(new Host(this, name, mac));
    if (at !== undefined) this.connect(name, at);
    return host;
  }

  /** An end is `system:interface`, or the name of a host or a switch. */
  connect(first: string, second: string, settings: Partial<CableSettings> = {}): Cable {
    const ends = [this.#freeInterface(first), this.#freeInterface(second)] as const;
    if (first === second) throw new Error(`a cable cannot have both ends at ${first}`);
    return new Cable(this, ends, settings);
  }

  machine(name: string): Machine {
    const node = this.nodes.get(name);
    if (!(node instanceof Machine)) throw new Error(`there is no system ${name}`);
    return node;
  }

  host(name: string): Host {
    const node = this.nodes.get(name);
    if (!(node instanceof Host)) throw new Error(`there is no host ${name}`);
    return node;
  }

  /** The cable at either of its ends. */
  cable(end: string): Cable {
    const [name = "", port = HOST_INTERFACE] = end.split(":");
    const cable = this.nodes.get(name)?.plugs.get(port)?.cable;
    if (cable === undefined) throw new Error(`there is no cable at ${end}`);
    return cable;
  }

  run(duration: number): void {
    const end = this.now + duration;
    while (this.clock.step(end));
  }

  /** Tests `condition` every `interval`. Returns false if it has not held by `timeout`. */
  runUntil(condition: () => boolean, timeout: number, interval = 10): boolean {
    const end = this.now + timeout;
    do {
      this.run(Math.min(interval, end - this.now));
      if (condition()) return true;
    } while (this.now < end);
    return false;
  }

  /** Sends one frame from a host, to another or to "broadcast". It moves when the simulation runs. */
  send(from: string, to: string, options?: SendOptions): Packet {
    return this.host(from).send(to === "broadcast" ? to : this.host(to), options);
  }

  /** Sends one frame, and runs for 5 ms while it travels. */
  trace(from: string, to: string, options?: SendOptions): Packet {
    const packet = this.send(from, to, options);
    this.run(FLIGHT_TIME);
    return packet;
  }

  log(source: string, level: TimelineEntry["level"], text: string): void {
    this.timeline.push({ time: this.now, source, level, text });
  }

  violate(invariant: Invariant, detail: string): void {
    if (this.watchers.some((watcher) => watcher.excuses?.(invariant))) return;
    const violation = new Violation(invariant, this.now, detail);
    this.log(invariant, "violation", detail);
    if (this.options.onViolation === undefined) throw violation;
    this.options.onViolation(violation);
  }

  capture(from: string, frame: Buffer): void {
    this.options.onFrame?.(from, frame, this.now);
  }

  pathsChanged(): void {
    if (this.#reviewDue) return;
    this.#reviewDue = true;
    this.clock.after(0, () => {
      this.#reviewDue = false;
      for (const watcher of this.watchers) watcher.pathsChanged?.();
      for (const machine of this.machines) machine.prober.review();
    });
  }

  #add<T extends Node>(node: T): T {
    if (this.nodes.has(node.name)) throw new Error(`the name ${node.name} is used twice`);
    this.nodes.set(node.name, node);
    return node;
  }

  #nextMac(): Mac {
    return nodeMac(this.nodes.size + 1);
  }

  #freeInterface(end: string): [Node, string] {
    const [name = "", given] = end.split(":");
    const node = this.nodes.get(name);
    if (node === undefined) throw new Error(`there is no system, switch or host ${name}`);
    if (node instanceof Machine && !given)
      throw new Error(`name an interface of ${name}, as in ${name}:eth0`);
    let spare = 0;
    while (node.plugs.has(`port${spare}`)) spare++;
    const port = node instanceof Host ? HOST_INTERFACE : (given ?? `port${spare}`);
    if (node.plugs.has(port)) throw new Error(`${name}:${port} already has a cable`);
    return [node, port];
  }

  #checkGateways(machine: Machine): void {
    const ours = machine.dataPlane;
    if (ours?.state.portal?.style !== "gateway") return;
    for (const { name, dataPlane: theirs } of this.machines) {
      if (theirs === ours || theirs?.leaseHolds !== true) continue;
      const shared = sharedGateway(ours.state, theirs.state);
      if (shared !== null) this.violate("two-gateways", `${machine.name} and ${name} both pass ${shared}`);
    }
  }
}
