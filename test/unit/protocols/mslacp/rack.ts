/** A simulated MSLACP portal: systems s1, s2 and so on, s1 with the highest priority, and partners with hosts. */
import assert from "node:assert/strict";
import { decodeEthernet, EtherType } from "../../../../control/base/wire/ethernet.js";
import { decodePayload, type Payload } from "../../../../control/protocols/mslacp/frame.js";
import type { MslacpView } from "../../../../control/protocols/mslacp/view.js";
import type { CableSettings } from "../../../../control/tools/sim/cable.js";
import { Simulation } from "../../../../control/tools/sim/simulation.js";

type Settings = Record<string, unknown>;

export interface RackOptions {
  systems: number;
  /** For MSLAG 1, 2 and so on, the systems that have a link in it. By default one MSLAG spans all. */
  lags?: number[][];
  keepalive?: boolean;
  /** Merged into `portal`, and into each MSLAG. */
  portal?: Settings;
  lag?: Settings;
  /** For both ends of each MSLAG. */
  lacp?: Settings;
  /** Systems on a second switch, which the cable "trunk" joins to the first. */
  far?: number[];
  /** Systems with a host of their own, hN; by default all. */
  hosts?: number[];
  /** Changes a system's configuration before it starts. */
  adjust?: (number: number, config: RackConfig) => void;
  cable?: (end: string) => Partial<CableSettings>;
  seed?: number;
}

export interface RackConfig extends Settings {
  portal: Settings;
  lags: Record<string, Settings>;
}

export interface Capture {
  from: string;
  time: number;
  frame: Buffer;
  payload: Payload;
}

const LACP_SUBTYPE = 1;
const ACTOR_INFORMATION = [18, 33] as const;

export function payloadOf(frame: Buffer): Payload | null {
  const ethernet = decodeEthernet(frame);
  if (!ethernet.ok || ethernet.value.etherType !== EtherType.mslacp) return null;
  const payload = decodePayload(ethernet.value.payload);
  return payload.ok ? payload.value : null;
}

export class Rack {
  readonly sim: Simulation;
  readonly numbers: number[];
  readonly lags: number[][];
  readonly hosts: string[] = [];
  readonly configs = new Map<number, RackConfig>();
  private captured: Capture[] | null = null;
  /** What each interface last said of itself in LACP, and where that has changed. */
  private readonly actors = new Map<string, string>();
  private readonly renegotiated = new Set<string>();

  constructor(private readonly options: RackOptions) {
    this.sim = new Simulation({ seed: options.seed, onFrame: (from, frame) => this.observe(from, frame) });
    this.numbers = Array.from({ length: options.systems }, (_, index) => index + 1);
    this.lags = options.lags ?? [this.numbers];
    this.sim.addSwitch("sync");
    this.sim.addSwitch("far");
    this.sim.connect("sync:trunk", "far:trunk");
    for (const number of this.numbers) this.addSystem(number);
    this.lags.forEach((systems, index) => this.addPartner(index + 1, systems));
  }

  /** A rack that has settled, and whose hosts are all learned. */
  static formed(options: RackOptions): Rack {
    const rack = new Rack(options);
    rack.sim.run(12_000);
    rack.assertDelivery();
    rack.disturbed();
    return rack;
  }

  machine(number: number) {
    return this.sim.machine(`s${number}`);
  }

  view(number: number): MslacpView {
    return this.machine(number).system.showPortal(this.sim.now) as MslacpView;
  }

  /** "-" stands for a system that is not running. */
  roles(lag = "lag1"): string {
    return this.numbers
      .map((number) => (this.machine(number).running ? (this.view(number).mslags[lag]?.role ?? "none") : "-"))
      .join(" ");
  }

  members(node: string, lag = "lag1") {
    return this.sim.machine(node).system.showLags(this.sim.now)[lag].members;
  }

  /** The links that a partner distributes on, by the systems that they lead to. */
  aggregated(id = 1): string {
    const members = Object.entries(this.members(`p${id}`, "up"));
    return members.flatMap(([name, { distributing }]) => (distributing ? [name] : [])).join(" ");
  }

  reload(number: number, change: (config: RackConfig) => void): void {
    const config = structuredClone(this.configs.get(number) ?? assert.fail(`no system ${number}`));
    change(config);
    this.configs.set(number, config);
    this.machine(number).reconfigure(config);
  }

  /** The interfaces, partners' too, whose LACP identity or state has changed since the last call. */
  disturbed(): string[] {
    const interfaces = [...this.renegotiated].sort();
    this.renegotiated.clear();
    return interfaces;
  }

  /** The MSLACP frames that systems send while `during` runs. */
  capture(during: () => void): Capture[] {
    const captured: Capture[] = (this.captured = []);
    during();
    this.captured = null;
    return captured;
  }

  /** Floods and unicast between all hosts. The simulator itself throws on a loop or a duplicate. */
  undelivered(hosts = this.hosts, flows = 4): string[] {
    const sent = hosts.flatMap((from) =>
      Array.from({ length: flows }, (_, flow) => {
        const others = hosts.filter((host) => host !== from);
        return [
          { packet: this.sim.send(from, "broadcast", { flow }), to: others },
          ...others.map((to) => ({ packet: this.sim.send(from, to, { flow }), to: [to] })),
        ];
      }).flat(),
    );
    this.sim.run(2);
    return sent.flatMap(({ packet, to }) =>
      to
        .filter((host) => !packet.deliveries.has(host))
        .map((host) => `${packet.description} missed ${host}: ${packet.drops.join()}`),
    );
  }

  assertDelivery(hosts = this.hosts, flows?: number): void {
    assert.deepEqual(this.undelivered(hosts, flows).slice(0, 5), []);
  }

  /** Fails unless all traffic gets through in each tenth of `duration`. */
  assertSteady(duration: number, hosts = this.hosts): void {
    for (let part = 0; part < 10; part++) {
      this.assertDelivery(hosts);
      this.sim.run(duration / 10);
    }
  }

  without(...hosts: string[]): string[] {
    return this.hosts.filter((host) => !hosts.includes(host));
  }

  private observe(from: string, frame: Buffer): void {
    if (frame.readUInt16BE(12) === EtherType.slow && frame[14] === LACP_SUBTYPE) {
      const actor = frame.toString("hex", ...ACTOR_INFORMATION);
      if (this.actors.get(from) !== actor) this.renegotiated.add(from);
      this.actors.set(from, actor);
    }
    const payload = this.captured !== null && /^s\d/.test(from) ? payloadOf(frame) : null;
    if (payload !== null) this.captured?.push({ from, time: this.sim.now, frame, payload });
  }

  private addSystem(number: number): void {
    const { keepalive = true, portal, lag, lacp, far = [], hosts = this.numbers, adjust } = this.options;
    const address = (system: number): string => `198.51.100.${system}`;
    const lags = this.lags.flatMap((systems, index) => {
      const id = index + 1;
      return systems.includes(number)
        ? [[`lag${id}`, { id, members: [`eth${id}`], lacp, ...lag }] as const]
        : [];
    });
    const config: RackConfig = {
      portal: {
        protocol: "mslacp",
        "peer-links": ["peer0"],
        key: "rack-key",
        priority: 200 - number,
        // The partners here run xlag, and would stand in for a keepalive.
        ...(!keepalive && { "ask-partners": false }),
        ...(keepalive && {
          keepalive: {
            address: address(number),
            peers: this.numbers.filter((other) => other !== number).map(address),
          },
        }),
        ...portal,
      },
      lags: Object.fromEntries(lags),
      ports: { edge: {} },
    };
    adjust?.(number, config);
    this.configs.set(number, config);
    this.sim.addSystem(`s${number}`, config);
    this.sim.connect(`s${number}:peer0`, far.includes(number) ? "far" : "sync", { mtu: 1600 });
    if (hosts.includes(number)) this.hosts.push(this.sim.addHost(`h${number}`, `s${number}:edge`).name);
  }

  private addPartner(id: number, systems: number[]): void {
    const members = systems.map((number) => `s${number}`);
    this.sim.addSystem(`p${id}`, { lags: { up: { members, lacp: this.options.lacp } }, ports: { edge: {} } });
    for (const system of members) {
      this.sim.connect(`${system}:eth${id}`, `p${id}:${system}`, this.options.cable?.(`${system}:eth${id}`));
    }
    this.hosts.push(this.sim.addHost(`server${id}`, `p${id}:edge`).name);
  }
}
