/** The sFlow agent: sends samples of arriving frames, and each interface's counters, to a collector. */
import { createSocket, type Socket } from "node:dgram";
import { isIPv6 } from "node:net";
import type { LinkStatus } from "../base/model/events.js";
import { same } from "../base/model/keep.js";
import { peerLinkInterfaces, sharedInterfaces, switchedInterfaces } from "../config/interfaces.js";
import type { Config } from "../config/schema.js";
import { type Observed, Observer } from "../kernel/dataplane/observer.js";
import type { DataPlane } from "../kernel/dataplane/types.js";
import { messageOf } from "../kernel/linux/errors.js";
import { Chore, type Job, Jobs } from "../kernel/linux/jobs.js";
import type { Link } from "../kernel/linux/links.js";
import { ipOctets } from "../protocols/lldp/wire/text.js";
import type { SflowConfig } from "../switching/sflow/config.js";
import { counterSample, datagrams, flowSample } from "../switching/sflow/datagram.js";
import { monotonicNow } from "./clock.js";
import type { Journal } from "./journal.js";

/** A turn comes every `pause` ms and takes at most `samples`, which bounds what a low sampling rate costs the daemon. */
const Turn = { pause: 250, samples: 250, perRenewal: 4 } as const;
const RING_OCTETS = 256 << 10;
/** Milliseconds between complaints about a collector that cannot be reached. */
const BETWEEN_COMPLAINTS = 600_000;

export interface Surroundings {
  pinDir: string;
  dataPlane: Pick<DataPlane, "paths" | "counters">;
  links(): ReadonlyMap<string, Link>;
  status(name: string): LinkStatus | null;
}

/** A frame on a peer link has had its chance already, where it entered the portal. */
function sampledInterfaces(config: Config): string[] {
  const [peerLinks, shared] = [peerLinkInterfaces(config), sharedInterfaces(config)];
  return switchedInterfaces(config).filter((name) => shared.has(name) || !peerLinks.includes(name));
}

/** It runs under one set of settings. Its sequence numbers start afresh, as sFlow asks of a new agent. */
class Agent {
  readonly observer: Observer;
  private timer: NodeJS.Timeout | undefined;
  private socket: { udp: Socket; agent: Buffer | null } | null = null;
  private readonly started = monotonicNow();
  private readonly sequences = new Map<string, { flows: number; counters: number }>();
  private sent = 0;
  private turns = 0;
  private pollAt = -Infinity;
  private complainedAt = -Infinity;

  constructor(
    readonly settings: SflowConfig,
    private readonly config: () => Config,
    private readonly surroundings: Surroundings,
    private readonly journal: Journal,
  ) {
    const [snap, oneIn] = [settings["sample-size"], settings["sampling-rate"]];
    this.observer = new Observer(surroundings.pinDir, { snap, oneIn, ringOctets: RING_OCTETS });
  }

  begin(): void {
    this.timer = setInterval(() => this.turn(), Turn.pause);
    this.turn();
  }

  halt(): void {
    clearInterval(this.timer);
    this.socket?.udp.close();
    this.socket = null;
  }

  private turn(): void {
    if (this.turns++ % Turn.perRenewal === 0) {
      this.observer.renew(this.observed());
      this.socket ??= this.connect();
    }
    const { udp, agent } = this.socket ?? {};
    if (!udp || !agent) return;
    const now = monotonicNow();
    const samples = [...this.flowSamples(), ...(now >= this.pollAt ? this.counterSamples(now) : [])];
    for (const datagram of datagrams(agent, this.sent + 1, now - this.started, samples)) {
      udp.send(datagram);
      this.sent++;
    }
  }

  private observed(): Observed {
    const paths = new Map(Object.entries(this.surroundings.dataPlane.paths()));
    return new Map(
      sampledInterfaces(this.config()).flatMap((name) => {
        const path = paths.get(name);
        return path ? [[name, path.ingress]] : [];
      }),
    );
  }

  /** After an error the socket is made anew, since the route and the source address may have changed. */
  private connect(): NonNullable<Agent["socket"]> {
    const { collector, port, "agent-address": named } = this.settings;
    const udp = createSocket(isIPv6(collector) ? "udp6" : "udp4");
    const socket: NonNullable<Agent["socket"]> = { udp, agent: null };
    udp.on(
      "connect",
      () => (socket.agent = ipOctets((named ?? udp.address().address).replace(/%.*/, "")).subarray(1)),
    );
    udp.on("error", (error) => {
      if (this.socket !== socket) return;
      this.socket = null;
      udp.close();
      if (monotonicNow() < this.complainedAt + BETWEEN_COMPLAINTS) return;
      this.complainedAt = monotonicNow();
      this.journal.warn(
        "sflow",
        `cannot reach the collector at ${collector} port ${port}: ${messageOf(error)}`,
      );
    });
    udp.connect(port, collector);
    return socket;
  }

  private sequenceOf(name: string): { flows: number; counters: number } {
    const sequence = this.sequences.get(name) ?? { flows: 0, counters: 0 };
    this.sequences.set(name, sequence);
    return sequence;
  }

  private flowSamples(): Buffer[] {
    const [rate, drops] = [this.settings["sampling-rate"], this.observer.missed];
    const links = this.surroundings.links();
    return this.observer.take(Turn.samples).flatMap(({ interface: name, length, frame: header }) => {
      const ifindex = links.get(name)?.ifindex;
      if (ifindex === undefined) return [];
      const sequence = ++this.sequenceOf(name).flows;
      return flowSample({ ifindex, sequence, rate, pool: sequence * rate, drops, length, header });
    });
  }

  private counterSamples(now: number): Buffer[] {
    const { dataPlane } = this.surroundings;
    const links = this.surroundings.links();
    this.pollAt = now + this.settings["polling-interval"] * 1000 - Turn.pause / 2;
    const counted = new Map(Object.entries(dataPlane.counters().interfaces));
    return switchedInterfaces(this.config()).flatMap((name) => {
      const [link, status, traffic] = [links.get(name), this.surroundings.status(name), counted.get(name)];
      if (link === undefined || status === null || traffic === undefined) return [];
      const sequence = ++this.sequenceOf(name).counters;
      return counterSample({ ...status, ifindex: link.ifindex, enabled: link.up, sequence, traffic });
    });
  }
}

export class SflowService {
  private config: Config | null = null;
  private agent: Agent | null = null;
  private readonly jobs = new Jobs();
  private readonly following: Chore;

  constructor(
    private readonly surroundings: Surroundings,
    private readonly journal: Journal,
  ) {
    const fail = (error: unknown): void => journal.error("sflow", `cannot sample: ${messageOf(error)}`);
    this.following = new Chore(this.jobs, () => this.follow(), fail);
  }

  configure(config: Config): void {
    const changed = !same(config.sflow, this.config?.sflow);
    this.config = config;
    if (changed) void this.following.request();
  }

  close(): void {
    this.jobs.close();
    this.agent?.halt();
    this.agent?.observer.close();
    this.agent = null;
  }

  private *follow(): Job {
    const { agent: old, config } = this;
    this.agent = null;
    old?.halt();
    if (old) yield* old.observer.end();
    if (!config?.sflow) return;
    const agent = new Agent(config.sflow, () => this.config ?? config, this.surroundings, this.journal);
    this.agent = agent;
    yield* agent.observer.start();
    agent.begin();
  }
}
