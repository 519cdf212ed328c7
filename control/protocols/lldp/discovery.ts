/** LLDP, DCBX and Topology Recognition for one system. Events mark ports, and `flush` works on those alone. */
import type { Effect, Event, LinkStatus } from "../../base/model/events.js";
import type { Mac } from "../../base/wire/mac.js";
import { type LocalSystem, localSystem, type Membership } from "./advertisement.js";
import { Agent } from "./agent.js";
import type { DcbSettings, DeviceReport } from "./dcbx/device.js";
import { miswiredLags } from "./miswiring.js";
import type { DiscoverySettings } from "./settings.js";
import { type DiscoverySnapshot, snapshotSchema } from "./snapshot.js";
import { Recognition } from "./topology/recognition.js";
import { type LldpView, portView } from "./view.js";

export interface DiscoveryOptions {
  settings: DiscoverySettings;
  mac: Mac;
  hostname: string;
  now: number;
  snapshot?: unknown;
}

export class Discovery {
  /** Rises whenever the snapshot or `dcbWanted` may have changed. */
  revision = 0;
  private readonly mac: Mac;
  private readonly hostname: string;
  private system: LocalSystem;
  private recognition: Recognition | null = null;
  private agents = new Map<string, Agent>();
  private readonly touched = new Set<Agent>();
  /** These are kept for every interface, since a reload may start an agent on it. */
  private readonly links = new Map<string, LinkStatus>();
  private members: ReadonlyMap<string, Membership> = new Map();
  private readonly silentUntil = new Map<string, number>();
  private effects: Effect[] = [];
  private due = Infinity;
  private left = false;

  constructor({ settings, mac, hostname, now, snapshot }: DiscoveryOptions) {
    this.mac = mac;
    this.hostname = hostname;
    this.system = localSystem(settings, mac, hostname);
    this.reconfigure(settings, now);
    if (snapshot === undefined) return;
    for (const [name, saved] of snapshotSchema.parse(snapshot).ports) {
      const agent = this.agents.get(name);
      agent?.restore(saved, now);
      agent?.configure(this.system, agent.settings, now);
    }
  }

  reconfigure(settings: DiscoverySettings, now: number): void {
    this.system = localSystem(settings, this.mac, this.hostname);
    const deviceType = settings.lldp.topology?.["device-type"];
    if (deviceType !== this.recognition?.deviceType) {
      this.recognition = deviceType ? new Recognition(deviceType, (port) => this.trSet(port)) : null;
    }
    this.runOn(this.left ? new Map() : settings.ports, now);
  }

  handle(event: Event, now: number): void {
    if (event.kind === "frame") {
      this.touch(event.interface)?.receive(event.frame, now);
    } else if (event.kind === "link") {
      if (event.status) this.links.set(event.interface, event.status);
      else this.links.delete(event.interface);
      this.touch(event.interface)?.setLink(event.status, now);
    } else if (event.kind === "leave") {
      this.left = true;
      for (const agent of this.agents.values()) this.stop(agent, now);
    }
  }

  setAggregation(members: ReadonlyMap<string, Membership>, now: number): void {
    this.members = members;
    for (const agent of this.agents.values()) {
      const [before, after] = [agent.membership, members.get(agent.name)];
      agent.membership = after;
      if (before?.aggregated === after?.aggregated && before?.portId === after?.portId) continue;
      agent.invalidate();
      this.touched.add(agent);
      this.due = Math.min(this.due, now);
    }
  }

  flush(now: number): Effect[] {
    if (now >= this.due) {
      for (const agent of this.agents.values()) if (now >= agent.deadline) this.touched.add(agent);
    }
    if (this.touched.size > 0 || now >= this.due) this.step(now);
    return this.effects.splice(0);
  }

  deadline(): number {
    return this.due;
  }

  /** For each port with `apply`, what its NIC should run, or null to leave it as it is for now. */
  dcbWanted(): Map<string, DcbSettings | null> {
    const wanted = new Map<string, DcbSettings | null>();
    for (const { name, dcbx, link } of this.agents.values()) {
      if (link && dcbx?.config.apply) wanted.set(name, dcbx.wanted);
    }
    return wanted;
  }

  reportDevice(port: string, report: DeviceReport): void {
    const dcbx = this.agents.get(port)?.dcbx;
    if (dcbx) dcbx.report = report;
  }

  /** Whether the port's neighbour is a member of a LAG of xlag that can be a witness. */
  hearsWitness(port: string): boolean {
    return (
      this.agents
        .get(port)
        ?.neighbors.current()
        .some(({ pdu }) => pdu["xlag-witness"] !== undefined) ?? false
    );
  }

  /** The recognised level; null when unknown. */
  get level(): number | null {
    return this.recognition?.level ?? null;
  }

  view(now: number): LldpView {
    const { recognition } = this;
    const agents = [...this.agents.values()];
    return {
      "chassis-id": this.mac,
      "system-name": this.system.name,
      "device-type": recognition?.deviceType ?? null,
      level: this.level,
      ports: Object.fromEntries(
        agents.map((agent) => [
          agent.name,
          portView(agent, recognition?.orientation(agent.name) ?? "unknown", now),
        ]),
      ),
      warnings: miswiredLags(agents),
    };
  }

  snapshot(): DiscoverySnapshot {
    return { version: 1, ports: [...this.agents].map(([name, agent]) => [name, agent.save()]) };
  }

  /** The level depends on every port, so all of them listen before any speaks. */
  private step(now: number): void {
    const { recognition, touched } = this;
    for (const agent of touched) {
      if (!agent.listen(now)) continue;
      this.revision++;
      recognition?.hear(
        agent.name,
        agent.neighbors.current().flatMap(({ pdu }) => pdu.topology ?? []),
      );
    }
    recognition?.update(now);
    for (const agent of touched) agent.speak(recognition?.tlv(agent.name), now);
    touched.clear();

    this.due = recognition?.deadline() ?? Infinity;
    for (const { deadline } of this.agents.values()) if (deadline < this.due) this.due = deadline;
  }

  private runOn(ports: DiscoverySettings["ports"], now: number): void {
    for (const agent of this.agents.values()) if (!ports.has(agent.name)) this.stop(agent, now);
    this.agents = new Map(
      [...ports].map(([name, settings]) => {
        const agent =
          this.agents.get(name) ??
          this.start(new Agent(name, this.system, settings, (effect) => this.effects.push(effect)), now);
        agent.configure(this.system, settings, now);
        this.touched.add(agent);
        return [name, agent];
      }),
    );
  }

  private start(agent: Agent, now: number): Agent {
    agent.silentUntil = this.silentUntil.get(agent.name) ?? -Infinity;
    this.silentUntil.delete(agent.name);
    agent.membership = this.members.get(agent.name);
    agent.setLink(this.links.get(agent.name) ?? null, now);
    return agent;
  }

  private stop(agent: Agent, now: number): void {
    agent.shutDown(now);
    this.silentUntil.set(agent.name, agent.silentUntil);
    this.agents.delete(agent.name);
    this.touched.delete(agent);
    this.recognition?.hear(agent.name, []);
    this.revision++;
    this.due = now;
  }

  private trSet(port: string | null): void {
    for (const name of port === null ? this.agents.keys() : [port]) this.touch(name)?.announceTopology();
  }

  private touch(name: string): Agent | undefined {
    const agent = this.agents.get(name);
    if (agent) this.touched.add(agent);
    return agent;
  }
}
