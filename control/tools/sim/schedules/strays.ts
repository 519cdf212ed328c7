/**
 * Stray cables and unmanaged switches, and what must hold of them: a loop ends within a second, and no more ports
 * are blocked than that takes. Times are in milliseconds.
 */
import { isBlocked } from "../../../base/model/guards.js";
import type { Cable } from "../cable.js";
import { receivingInterfaces } from "../data-plane.js";
import type { Host } from "../host.js";
import type { Machine } from "../machine.js";
import type { Watcher } from "../watcher.js";
import type { Complaint, Invariant } from "../world.js";
import { EVERY_TAG, type Network, STRAY_PORTS } from "./testbed.js";

export const LOOP_LIMIT = 1000;
/** Frames that entered a loop may be on their way for this long after it has gone. */
const FLIGHT_TIME = 100;
/** A frame is stopped when it first comes round, so new ones must stand in for the storm. */
const STORM_INTERVAL = 150;
const OF_LOOPS: readonly Invariant[] = ["loop", "duplicate", "reflection"];
const SWITCH = "unmanaged";

export class Strays implements Watcher {
  /** On the unmanaged switch. */
  readonly host: Host;
  /** A loop may have left hosts' addresses on the wrong ports, and ports blocked. */
  looped = false;
  #cables: Cable[] = [];
  #loopUntil = -Infinity;
  /** When something last happened that may close a loop anew. */
  #disturbedAt = -Infinity;
  readonly #shapes = new Map<Machine, string>();

  constructor(private readonly network: Network) {
    this.host = network.sim.addHost(`h-${SWITCH}`, network.sim.addSwitch(SWITCH).name);
  }

  get present(): boolean {
    return this.#cables.length > 0;
  }

  /** Whether the unmanaged switch has a cable to a running system. */
  get switchAttached(): boolean {
    return this.#cables.some(({ ends }) => ends[0].node.name === SWITCH) && this.#liveEnds().length > 0;
  }

  /** A cable between two ports, one from a port to a LAG's partner, or the switch on one to three ports. */
  add(): void {
    const { sim, members, partners } = this.network;
    const { random } = sim;
    const ports = members.flatMap(({ machine }) => STRAY_PORTS.map((port) => `${machine.name}:${port}`));
    const ends = random.shuffled(ports).slice(0, random.integer(1, 3));
    const partner = `${random.pick(partners).machine.name}:${STRAY_PORTS[0]}`;
    const other = random.chance(0.5) ? SWITCH : ends.length > 1 && random.chance(0.5) ? ends.pop() : partner;
    this.#cables = ends
      .slice(0, other === SWITCH ? undefined : 1)
      .map((end) => sim.connect(other ?? SWITCH, end));
    for (const { label } of this.#cables) sim.log(label, "action", "connected");
    if (other === SWITCH && ends.length === 1) return;
    this.looped = true;
    this.#loopUntil = Infinity;
    this.#disturbedAt = sim.now;
    this.#storm(this.#cables);
  }

  remove(): void {
    for (const cable of this.#cables) cable.remove();
    this.#cables = [];
    this.#loopUntil = Math.min(this.#loopUntil, this.network.sim.now + FLIGHT_TIME);
  }

  pathsChanged(): void {
    this.#disturbedAt = this.network.sim.now;
  }

  applied(machine: Machine): void {
    const { sim } = this.network;
    const { ports = [], portal } = machine.dataPlane?.state ?? {};
    const ways = ports.map(
      (port) => port.kind === "lag" && [port.vlans, port.links.choices, port.gateway?.systems.choices],
    );
    const shape = JSON.stringify([portal?.peers, ports.map(receivingInterfaces), ways]);
    if (shape !== this.#shapes.get(machine)) this.#disturbedAt = sim.now;
    this.#shapes.set(machine, shape);
    const blocked = this.looped ? undefined : ports.find(isBlocked);
    if (blocked) sim.violate("blocked", `${machine.name}:${blocked.name} is blocked, and there was no loop`);
  }

  excuses(invariant: Invariant): boolean {
    const { sim } = this.network;
    if (!OF_LOOPS.includes(invariant) || sim.now > this.#loopUntil) return false;
    // It takes daemons to block a port, and probes that come round.
    const unable = sim.machines.some(({ recovering }) => recovering);
    const lossy = sim.cables.some(({ ends }) => ends.some((plug) => plug.isErratic || plug.mute));
    return unable || lossy || sim.now < this.#disturbedAt + LOOP_LIMIT;
  }

  /** Once quiet. `served`: the partners whose LAG works. */
  complaint(served: readonly Machine[]): Complaint | null {
    const blocked = this.network.members.flatMap(({ machine }) =>
      (machine.dataPlane?.state.ports ?? []).filter(isBlocked).map(({ name }) => `${machine.name}:${name}`),
    );
    const ends = this.#liveEnds(served);
    const loops = Math.max(0, ends.length - 1);
    if (blocked.length === loops && blocked.every((port) => ends.includes(port))) return null;
    return {
      invariant: "blocked",
      detail: `${loops} loops, but these ports are blocked: ${blocked.join(", ") || "none"}`,
    };
  }

  /** The ends of stray cables that lead into the portal. */
  #liveEnds(partners: readonly Machine[] = []): string[] {
    const machines = [...this.network.members.map(({ machine }) => machine), ...partners];
    const plugs = this.#cables.flatMap(({ up, ends }) => (up ? ends : []));
    const live = plugs.filter(({ node }) => machines.some((machine) => machine === node && machine.running));
    return live.map(({ label }) => label);
  }

  #storm(cables: readonly Cable[]): void {
    const { sim, members } = this.network;
    if (cables !== this.#cables) return;
    const { host } = sim.random.pick(members);
    for (const vlan of EVERY_TAG) host.send("broadcast", { vlan, flow: sim.random.integer(0, 65535) });
    sim.clock.after(STORM_INTERVAL, () => this.#storm(cables));
  }
}
