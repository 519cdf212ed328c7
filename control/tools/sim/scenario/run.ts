/** Builds a scenario's network, and plays its events. */
import type { Path } from "../../../base/config/problem.js";
import { isSection } from "../../../config/document.js";
import { peerLinkInterfaces } from "../../../config/interfaces.js";
import { validate } from "../../../config/validate.js";
import type { Conditions } from "../cable.js";
import type { Cable } from "../cable.js";
import type { SendOptions } from "../host.js";
import { PEER_LINK_MTU } from "../interfaces.js";
import { Simulation, type SimulationOptions } from "../simulation.js";
import { unmet } from "./expect.js";
import type { ScenarioFile } from "./load.js";
import type { Actions, Scenario, ScenarioFlow } from "./schema.js";
import { startStream } from "./stream.js";

/** Seconds for which a scenario without a `duration` goes on after its last event, or runs if it has none. */
const Afterwards = { events: 1, none: 15 } as const;
/** Milliseconds after which a frame from `send` is reported. */
const FLIGHT_TIME = 200;

export interface Result {
  sim: Simulation;
  /** Broken invariants and unmet expectations. */
  failures: string[];
  expectations: number;
}

function merged(base: unknown, patch: unknown): unknown {
  if (!isSection(base) || !isSection(patch)) return patch;
  const patched = Object.entries(patch).map(([key, value]): [string, unknown] => [
    key,
    merged(base[key], value),
  ]);
  return { ...base, ...Object.fromEntries(patched) };
}

function inMilliseconds({ delay, jitter, loss }: Partial<Conditions>): Partial<Conditions> {
  return {
    ...(delay !== undefined && { delay: delay * 1000 }),
    ...(jitter !== undefined && { jitter: jitter * 1000 }),
    ...(loss !== undefined && { loss }),
  };
}

function sendOptions({ vlan, flow, ...rest }: ScenarioFlow): SendOptions {
  return { vlan, flow, sVid: rest["s-vid"], iSid: rest["i-sid"] };
}

class Player implements Result {
  readonly sim: Simulation;
  readonly failures: string[] = [];
  expectations = 0;
  readonly #configs = new Map<string, unknown>();

  readonly #actions: { [Name in keyof Actions]: (argument: Actions[Name]) => void } = {
    cut: (end) => this.sim.cable(end).cut(),
    mend: (end) => this.sim.cable(end).mend(),
    remove: (end) => this.sim.cable(end).remove(),
    connect: (cable) => this.sim.log(this.#connect(cable).label, "action", "connected"),
    impair: ({ cable, rate, queue, ...change }) =>
      this.sim
        .cable(cable)
        .impair({ ...inMilliseconds(change), ...(rate && { bottleneck: { rate, frames: queue } }) }),
    "impair-keepalive": (change) => this.sim.keepalive.impair(inMilliseconds(change)),
    "cut-keepalive": (name) => this.sim.keepalive.cut(this.sim.machine(name)),
    "mend-keepalive": (name) => this.sim.keepalive.mend(this.sim.machine(name)),
    crash: (name) => this.sim.machine(name).crash(),
    freeze: (name) => this.sim.machine(name).crash({ keepCarrier: true }),
    boot: (name) => this.sim.machine(name).boot(),
    leave: (name) => this.sim.machine(name).leave(),
    restart: (outage) => this.sim.machine(outage.system).restartDaemon(outage.for * 1000),
    hang: (outage) => this.sim.machine(outage.system).hang(outage.for * 1000),
    drain: (name) => this.sim.machine(name).drain(true),
    undrain: (name) => this.sim.machine(name).drain(false),
    "clear-fdb": (name) => this.sim.machine(name).clearFdb(),
    reload: (patches) => Object.entries(patches).forEach(([name, patch]) => this.#reload(name, patch)),
    send: (flow) => this.#send(flow),
    expect: (systems) => {
      for (const [name, views] of Object.entries(systems))
        this.#judge(unmet(this.sim.machine(name), views, this.sim.now));
    },
  };

  constructor(
    private readonly file: ScenarioFile,
    options: SimulationOptions,
  ) {
    const seed = options.seed ?? file.scenario.seed;
    this.sim = new Simulation({
      ...options,
      seed,
      onViolation: ({ message }) => this.failures.push(message),
    });
  }

  play(): void {
    const { systems, switches, hosts, cables, streams, events, duration } = this.file.scenario;
    const { sim } = this;
    for (const [name, system] of Object.entries(systems)) this.#addSystem(name, system);
    switches.forEach((name, index) => this.#at(["switches", index], () => sim.addSwitch(name)));
    for (const [name, end] of Object.entries(hosts)) this.#at(["hosts", name], () => sim.addHost(name, end));
    cables.forEach((cable, index) => this.#at(["cables", index], () => this.#connect(cable)));
    streams.forEach((stream, index) =>
      this.#schedule(stream.start, ["streams", index], () =>
        startStream(sim, stream.from, stream.to, sendOptions(stream), stream.interval * 1000),
      ),
    );
    events.forEach(({ at, ...action }, index) => {
      const [name] = Object.keys(action) as [keyof Actions];
      this.#schedule(at, ["events", index, name], () => this.#perform(name, action as Actions));
    });
    const last = events.reduce((latest, { at }) => Math.max(latest, at), 0);
    if (duration !== undefined && duration < last + FLIGHT_TIME / 1000) {
      throw this.file.errorFor([
        {
          path: ["duration"],
          message: `ends too soon after the event at ${last} s; add ${FLIGHT_TIME} ms to that`,
        },
      ]);
    }
    sim.run(1000 * (duration ?? (events.length > 0 ? last + Afterwards.events : Afterwards.none)));
    sim.timeline.sort((a, b) => a.time - b.time);
  }

  #perform<Name extends keyof Actions>(name: Name, action: Pick<Actions, Name>): void {
    this.#actions[name](action[name]);
  }

  #schedule(seconds: number, path: Path, action: () => void): void {
    this.sim.clock.at(seconds * 1000, () => this.#at(path, action));
  }

  /** A cable on a peer link has room for the envelope. */
  #connect(cable: Actions["connect"]): Cable {
    const isPeerLink = (end: string): boolean =>
      this.sim.machines.some(({ name, config }) =>
        peerLinkInterfaces(config).some((link) => end === `${name}:${link}`),
      );
    const mtu = cable.ends.some(isPeerLink) ? { mtu: PEER_LINK_MTU } : {};
    return this.sim.connect(...cable.ends, { ...inMilliseconds(cable), ...mtu });
  }

  /** Blames a failure on the place in the file that asked for the action. */
  #at(path: Path, action: () => void): void {
    try {
      action();
    } catch (error) {
      throw error instanceof Error ? this.file.errorFor([{ path, message: error.message }]) : error;
    }
  }

  #addSystem(name: string, { like, off, ...own }: Scenario["systems"][string]): void {
    const path = ["systems", name];
    if (like !== undefined && !this.#configs.has(like)) {
      throw this.file.errorFor([
        { path: [...path, "like"], message: `no system ${like} comes before this one` },
      ]);
    }
    const config = like === undefined ? own : merged(this.#configs.get(like), own);
    const { problems } = validate(config);
    if (problems.length > 0)
      throw this.file.errorFor(problems.map((one) => ({ ...one, path: [...path, ...one.path] })));
    this.#configs.set(name, config);
    const machine = this.sim.addSystem(name, config);
    if (off) machine.powerOff();
  }

  #reload(name: string, patch: unknown): void {
    const config = merged(this.#configs.get(name), patch);
    this.sim.machine(name).reconfigure(config);
    this.#configs.set(name, config);
  }

  #send({ reaches, ...flow }: Actions["send"]): void {
    const { sim } = this;
    const time = sim.now;
    const packet = sim.send(flow.from, flow.to, sendOptions(flow));
    sim.clock.after(FLIGHT_TIME, () => {
      const routes = [...packet.deliveries.values()].map((path) => path.map((hop) => hop.node).join(" > "));
      const fate = routes.length > 0 ? `went ${routes.join(", ")}` : `was lost (${packet.drops.join(", ")})`;
      sim.timeline.push({ time, source: flow.from, level: "info", text: `${packet.description} ${fate}` });
      const missed = reaches
        ?.filter((host) => !packet.deliveries.has(host))
        .map((host) => `did not reach ${host}`);
      const strayed = reaches?.length === 0 && routes.length > 0 ? ["was delivered"] : [];
      if (missed) this.#judge([...missed, ...strayed].map((fault) => `${packet.description} ${fault}`));
    });
  }

  #judge(faults: readonly string[]): void {
    this.expectations++;
    for (const fault of faults) this.sim.log("expect", "violation", fault);
    this.failures.push(...faults);
  }
}

export function runScenario(file: ScenarioFile, options: SimulationOptions = {}): Result {
  const player = new Player(file, options);
  player.play();
  return player;
}
