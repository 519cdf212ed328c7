/** DRCP cores on a virtual clock, with peer links, probes and a keepalive network, but no LACP. */
import assert from "node:assert/strict";
import type { Effect } from "../../../../control/base/model/events.js";
import { conversationId } from "../../../../control/base/model/flow.js";
import { choiceFor } from "../../../../control/base/model/forwarding.js";
import { decodeEthernet } from "../../../../control/base/wire/ethernet.js";
import { type Config, configSchema } from "../../../../control/config/schema.js";
import type {
  LagDirective,
  LocalLag,
  LocalState,
  PortalDecisions,
  PortalEvent,
  PortalSettings,
} from "../../../../control/portal/protocol.js";
import { Drcp } from "../../../../control/protocols/drcp/drcp.js";
import { decodeDrcpdu, type Drcpdu } from "../../../../control/protocols/drcp/pdu.js";
import type { DrcpView } from "../../../../control/protocols/drcp/view.js";

export const PORTAL_MAC = "02:00:00:00:00:aa";
export const PARTNER = { system: { priority: 1, mac: "02:00:00:00:99:01" }, key: 7 };

/** Enough to meet every order of the default gateway map. */
export const VLANS = [1, 2, 3, 4, 5, 6, 7, 10, 11, 20];

export function seeded(seed: number): () => number {
  let state = seed;
  return () => {
    state = (state + 0x6d2b79f5) | 0;
    const mixed = Math.imul(state ^ (state >>> 15), 1 | state);
    const more = (mixed + Math.imul(mixed ^ (mixed >>> 7), 61 | mixed)) ^ mixed;
    return ((more ^ (more >>> 14)) >>> 0) / 2 ** 32;
  };
}

export interface NodeOptions {
  portal?: object;
  /** Settings by LAG id; by default LAG 1 alone. */
  lags?: Record<number, object>;
  keepalive?: boolean;
  grace?: number;
}

type End = readonly [Node, string];

export interface Cable {
  ends: [End, End];
  /** "silent" passes nothing and keeps its carrier. */
  state: "up" | "cut" | "silent";
}

export class Node {
  readonly mac: string;
  readonly address: string;
  core: Drcp | null = null;
  /** Whether the machine and its data plane run; they do while the daemon restarts. */
  powered = false;
  decisions: PortalDecisions | null = null;
  local: LocalState = { lags: [], peerLinks: [], drained: false };
  readonly notices: string[] = [];
  readonly sent: { at: number; frame: Buffer }[] = [];
  readonly probes = new Map<string, { alive: boolean; answeredAt: number }>();
  private config!: Config;
  private saved: { revision: number; text: string } | null = null;

  constructor(
    private readonly rig: Rig,
    index: number,
    public number: number,
    public options: NodeOptions,
  ) {
    this.mac = `02:00:00:00:01:${(index + 1).toString(16).padStart(2, "0")}`;
    this.address = `198.51.100.${index + 1}`;
  }

  get view(): DrcpView {
    assert.ok(this.core);
    return this.core.view(this.rig.now);
  }

  get peers(): string[] {
    return this.decisions?.peers.map(({ system }) => system) ?? [];
  }

  lag(id = 1): LagDirective {
    const directive = this.decisions?.lags.get(id);
    assert.ok(directive);
    return directive;
  }

  gatewayOf(vlan: number, id = 1): string | undefined {
    const own = this.local.lags.find((lag) => lag.id === id);
    const gateway = this.decisions?.lags.get(id)?.gateway ?? this.decisions?.foreignGateways?.get(id);
    const flow = { source: `02:00:00:00:05:${10 + vlan}`, destination: "ff:ff:ff:ff:ff:ff" };
    const cVid = vlan === own?.config["native-vlan"] ? 0 : vlan;
    return gateway ? choiceFor(gateway.systems, conversationId(gateway.classifier, flow, cVid)) : undefined;
  }

  start(): this {
    this.decisions = null;
    this.probes.clear();
    return this.boot(undefined);
  }

  /** Starts from the last snapshot that `revision` asked for. */
  resume(): this {
    return this.boot(JSON.parse(this.saved?.text ?? "null"));
  }

  killDaemon(): void {
    this.core = null;
  }

  die(): void {
    this.core = this.decisions = null;
    this.powered = false;
  }

  leave(): void {
    this.step({ kind: "leave" });
    this.die();
  }

  reload(options: NodeOptions): void {
    this.options = { ...this.options, ...options };
    this.readConfig();
    this.core?.reconfigure(this.settings());
    this.step();
  }

  /** Changes what the system reports of the given LAGs, or of all. */
  report(change: Partial<LocalLag>, ids?: number[]): void {
    const lags = this.local.lags.map((lag) =>
      (ids?.includes(lag.id) ?? true) ? { ...lag, ...change } : lag,
    );
    this.local = { ...this.local, lags };
    this.step();
  }

  setLinks(activeLinks: number[], ids?: number[]): void {
    const advert = {
      activeLinks,
      readyLinks: activeLinks.length,
      hearsPartner: true,
      fallback: "none",
    } as const;
    const usable = activeLinks.length > 0;
    const member = {
      name: "eth0",
      index: 1,
      portPriority: 128,
      status: null,
      partner: null,
      actorState: 0,
      usable,
    };
    this.report({ advert, members: [member] }, ids);
  }

  setDrained(drained: boolean): void {
    this.local = { ...this.local, drained };
    this.step();
  }

  readCarrier(): void {
    const peerLinks = (this.config.portal?.["peer-links"] ?? []).map((name) => {
      const state = this.rig.cableAt(this, name)?.state ?? "cut";
      return { name, up: state !== "cut", mtu: 1600 };
    });
    this.local = { ...this.local, peerLinks };
  }

  step(event?: PortalEvent): void {
    const { core, rig } = this;
    if (core === null) return;
    if (event !== undefined) core.handle(event, rig.now);
    const before = this.decisions;
    this.decisions = core.update(this.local, rig.now);
    assert.equal(core.update(this.local, rig.now), this.decisions);
    if (core.revision !== this.saved?.revision) {
      this.saved = { revision: core.revision, text: JSON.stringify(core.snapshot()) };
    }
    for (const effect of core.flush(rig.now)) rig.perform(this, effect);
    assert.ok(core.deadline() > rig.now, "the deadline has passed already");
    if (this.decisions !== before && rig.checking) rig.check();
  }

  /** Each PDU once, though it may go to two addresses. */
  pdusSince(time: number): Drcpdu[] {
    const pdus = this.sent.flatMap(({ at, frame }) => {
      const ethernet = decodeEthernet(frame);
      const pdu = ethernet.ok ? decodeDrcpdu(ethernet.value.payload) : ethernet;
      return at >= time && pdu.ok ? [pdu.value] : [];
    });
    return [...new Map(pdus.map((pdu) => [JSON.stringify(pdu.stamp), pdu])).values()];
  }

  boot(snapshot: unknown): this {
    this.readConfig();
    this.powered = true;
    this.saved = null;
    this.core = new Drcp(this.settings(), this.rig.now, snapshot);
    this.step();
    return this;
  }

  private settings(): PortalSettings {
    assert.ok(this.config.portal);
    const system = { priority: 32768, mac: this.mac };
    return { config: this.config.portal, system, grace: this.options.grace, random: this.rig.random };
  }

  private readConfig(): void {
    const { portal, lags = { 1: {} }, keepalive = true } = this.options;
    const peers = this.rig.nodes.map(({ address }) => address);
    this.config = configSchema.parse({
      portal: {
        protocol: "drcp",
        "peer-links": ["left", "right"],
        mac: PORTAL_MAC,
        number: this.number,
        ...(keepalive && { keepalive: { address: this.address, peers } }),
        ...portal,
      },
      lags: Object.fromEntries(
        Object.entries(lags).map(([id, lag]) => [`lag${id}`, { id: Number(id), members: ["eth0"], ...lag }]),
      ),
    });
    const known = new Map(this.local.lags.map((lag) => [lag.name, lag]));
    const reports = Object.entries(this.config.lags).map(([name, config]): LocalLag => ({
      name,
      id: config.id ?? 0,
      members: [
        {
          name: "eth0",
          index: 1,
          portPriority: 128,
          status: null,
          partner: null,
          actorState: 0,
          usable: true,
        },
      ],
      partner: PARTNER,
      advert: { activeLinks: [this.number], readyLinks: 1, hearsPartner: true, fallback: "none" },
      discardWrong: false,
      mtu: 1500,
      ...known.get(name),
      config,
    }));
    this.local = { ...this.local, lags: reports };
    this.readCarrier();
  }
}

export class Rig {
  now = 0;
  readonly random: () => number;
  readonly nodes: Node[];
  cables: Cable[] = [];
  /** For DRCPDUs: the chance of loss and of a duplicate, and the most extra delay. */
  faults = { loss: 0, duplication: 0, jitter: 0 };
  passes: (from: Node, frame: Buffer) => boolean = () => true;
  keepaliveDelay = 0.5;
  probeDelay: (node: Node) => number = () => 25;
  /** Demands one gateway even among systems that have lost each other. */
  strict = false;
  checking = true;
  private queue: { at: number; run: () => void }[] = [];

  constructor(numbers: number[], options: NodeOptions | ((index: number) => NodeOptions) = {}, seed = 1) {
    this.random = seeded(seed);
    this.nodes = numbers.map(
      (number, index) =>
        new Node(this, index, number, typeof options === "function" ? options(index) : options),
    );
  }

  node(index: number): Node {
    const node = this.nodes[index];
    assert.ok(node);
    return node;
  }

  /** Cable `i` joins the right port of node `i` to the left port of the next. */
  wire(shape: "chain" | "ring"): this {
    const count = this.nodes.length;
    for (let index = 0; index < (shape === "ring" ? count : count - 1); index++) {
      this.connect([this.node(index), "right"], [this.node((index + 1) % count), "left"]);
    }
    return this;
  }

  /** Starts every node and lets the portal form. */
  form(shape: "chain" | "ring" = "chain"): this {
    this.wire(shape);
    for (const node of this.nodes) node.start();
    return this.run(1000);
  }

  connect(a: End, b: End): Cable {
    const cable: Cable = { ends: [a, b], state: "cut" };
    this.cables.push(cable);
    this.set(cable, "up");
    return cable;
  }

  set(which: Cable | number, state: Cable["state"]): void {
    const cable = typeof which === "number" ? this.cables[which] : which;
    assert.ok(cable);
    cable.state = state;
    for (const [node] of cable.ends) {
      if (!node.powered) continue;
      node.readCarrier();
      node.step();
    }
  }

  cableAt(node: Node, port: string): Cable | undefined {
    return this.cables.findLast(({ ends }) => ends.some((end) => end[0] === node && end[1] === port));
  }

  run(duration: number): this {
    const end = this.now + duration;
    for (;;) {
      const deadlines = this.nodes.map((node) =>
        Math.min(node.core?.deadline() ?? Infinity, this.probe(node)),
      );
      const next = Math.min(...deadlines, ...this.queue.map(({ at }) => at));
      if (next > end) break;
      this.now = Math.max(this.now, next);
      const due = this.queue.filter(({ at }) => at <= this.now);
      this.queue = this.queue.filter(({ at }) => at > this.now);
      for (const { run } of due) run();
      for (const node of this.nodes)
        if (node.core && node.core.deadline() <= this.now) node.step({ kind: "tick" });
    }
    this.now = end;
    return this;
  }

  perform(node: Node, effect: Effect): void {
    if (effect.kind === "notice") node.notices.push(`${effect.subject}: ${effect.message}`);
    if (effect.kind === "keepalive") {
      const target = this.nodes.find(({ address }) => address === effect.to);
      const event = { kind: "keepalive", from: node.address, payload: effect.payload } as const;
      this.queue.push({ at: this.now + this.keepaliveDelay, run: () => target?.step(event) });
    }
    if (effect.kind !== "send") return;
    node.sent.push({ at: this.now, frame: effect.frame });
    const far = this.farEnd(node, effect.interface);
    if (far === undefined || !this.passes(node, effect.frame) || this.random() < this.faults.loss) return;
    for (let copies = this.random() < this.faults.duplication ? 2 : 1; copies > 0; copies--) {
      const run = (): void => far[0].step({ kind: "frame", interface: far[1], frame: effect.frame });
      this.queue.push({ at: this.now + 0.25 + this.random() * this.faults.jitter, run });
    }
  }

  /** No system may be able to reach two gateways of one conversation. */
  check(): void {
    const running = this.nodes.filter(({ decisions }) => decisions !== null);
    for (const node of running) {
      const reach = running.filter(
        (other) =>
          this.strict || other === node || (node.peers.includes(other.mac) && other.peers.includes(node.mac)),
      );
      for (const id of new Set(reach.flatMap(({ local }) => local.lags.slice(0, 3).map((lag) => lag.id)))) {
        for (const vlan of VLANS) {
          const gateways = reach.filter((other) => other.gatewayOf(vlan, id) === other.mac);
          if (gateways.length > 1)
            assert.fail(`at ${this.now} ms, VLAN ${vlan} of LAG ${id} has two gateways`);
        }
      }
    }
  }

  /** The gateway's number for each of VLANS, after checking that the nodes all name the same one. */
  gateways(nodes = this.nodes, id = 1): (number | undefined)[] {
    return VLANS.map((vlan) => {
      const named = new Set(nodes.map((node) => node.gatewayOf(vlan, id)));
      assert.equal(named.size, 1, `the systems name different gateways for VLAN ${vlan}`);
      return this.nodes.find(({ mac }) => named.has(mac))?.number;
    });
  }

  private farEnd(node: Node, port: string): End | undefined {
    const cable = this.cableAt(node, port);
    if (cable?.state !== "up") return undefined;
    const [a, b] = cable.ends;
    return a[0] === node && a[1] === port ? b : a;
  }

  /** Reports changes of liveness as the daemon would. Returns when to look again. */
  private probe(node: Node): number {
    if (node.core === null) return Infinity;
    const targets = new Map(node.decisions?.probes.map((target) => [target.link + target.system, target]));
    for (const key of node.probes.keys()) if (!targets.has(key)) node.probes.delete(key);
    let next = Infinity;
    for (const [key, target] of targets) {
      const probe = node.probes.get(key) ?? { alive: true, answeredAt: this.now };
      node.probes.set(key, probe);
      const [far] = this.farEnd(node, target.link) ?? [];
      const answers = far?.powered === true && far.mac === target.system;
      if (answers) probe.answeredAt = Infinity;
      else probe.answeredAt = Math.min(probe.answeredAt, this.now);
      const alive = answers || (probe.alive && this.now < probe.answeredAt + this.probeDelay(node));
      if (alive && !answers) next = Math.min(next, probe.answeredAt + this.probeDelay(node));
      if (alive === probe.alive) continue;
      probe.alive = alive;
      node.step({ kind: "liveness", alive, ...target });
      next = this.now;
    }
    return next;
  }
}
