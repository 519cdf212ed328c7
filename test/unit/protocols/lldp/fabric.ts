/** Discovery cores joined by cables, on a virtual clock. Nothing else of a system runs, so a thousand are cheap. */
import type { Event, LinkStatus, Notice } from "../../../../control/base/model/events.js";
import { type Mac, readMac } from "../../../../control/base/wire/mac.js";
import { discoverySettings } from "../../../../control/config/lldp.js";
import { configSchema } from "../../../../control/config/schema.js";
import { Discovery } from "../../../../control/protocols/lldp/discovery.js";
import type { LldpPortView, LldpView } from "../../../../control/protocols/lldp/view.js";

/** Milliseconds on a cable. */
const LATENCY = 1;

export type End = readonly [node: Node, port: string];

export interface Sent {
  time: number;
  node: Node;
  port: string;
  frame: Buffer;
}

/** Later nodes have higher addresses. */
function macOf(node: number, port: number): Mac {
  return readMac(Buffer.from([2, 0, node >> 8, node & 0xff, port >> 8, port & 0xff]), 0);
}

export class Node {
  readonly mac: Mac;
  readonly links = new Map<string, LinkStatus>();
  /** The other ends of each port's segment. */
  readonly cables = new Map<string, End[]>();
  readonly notices: Notice[] = [];
  /** A node that is not running neither hears nor sends, though its links stay up. */
  running = false;
  discovery: Discovery;

  constructor(
    private readonly fabric: Fabric,
    readonly name: string,
    private readonly index: number,
    private config: unknown,
  ) {
    this.mac = macOf(index, 0);
    this.discovery = this.create();
  }

  start(snapshot?: unknown): this {
    this.discovery = this.create(snapshot);
    this.running = true;
    this.step(...[...this.links].map(([name, status]): Event => ({ kind: "link", interface: name, status })));
    return this;
  }

  /** Starts again from a snapshot that has been through a file. */
  restart(): void {
    this.start(JSON.parse(JSON.stringify(this.discovery.snapshot())));
  }

  reconfigure(config: unknown): void {
    this.config = config;
    this.discovery.reconfigure(discoverySettings(configSchema.parse(config)), this.fabric.now);
    this.step();
  }

  setLink(port: string, change: Partial<LinkStatus>): void {
    const fresh = {
      up: false,
      mac: macOf(this.index, this.links.size + 1),
      mtu: 1500,
      speed: null,
      fullDuplex: true,
    };
    const status = { ...(this.links.get(port) ?? fresh), ...change };
    this.links.set(port, status);
    this.step({ kind: "link", interface: port, status });
  }

  receive(port: string, frame: Buffer): void {
    this.step({ kind: "frame", interface: port, frame });
  }

  step(...events: Event[]): void {
    if (!this.running) return;
    const { now } = this.fabric;
    for (const event of events) this.discovery.handle(event, now);
    for (const effect of this.discovery.flush(now)) {
      if (effect.kind === "notice") this.notices.push(effect);
      if (effect.kind === "send")
        this.fabric.sent.push({ time: now, node: this, port: effect.interface, frame: effect.frame });
    }
    if (this.discovery.deadline() <= now) throw new Error(`${this.name} would spin: its deadline has passed`);
  }

  view(): LldpView {
    return this.discovery.view(this.fabric.now);
  }

  port(name = "eth0"): LldpPortView {
    const port = this.view().ports[name];
    if (port === undefined) throw new Error(`${this.name} runs no LLDP on ${name}`);
    return port;
  }

  private create(snapshot?: unknown): Discovery {
    const config = configSchema.parse(this.config);
    return new Discovery({
      settings: discoverySettings(config),
      mac: this.mac,
      hostname: this.name,
      now: this.fabric.now,
      snapshot,
    });
  }
}

export class Fabric {
  now = 0;
  readonly nodes: Node[] = [];
  /** Every frame so far. Those from `delivered` on are still on their cables. */
  readonly sent: Sent[] = [];
  /** Frames for which this is true are lost. */
  loses: (sent: Sent) => boolean = () => false;
  private delivered = 0;

  /** The node is not started yet. */
  add(name: string, config: unknown): Node {
    const node = new Node(this, name, this.nodes.length + 1, config);
    this.nodes.push(node);
    return node;
  }

  /** More than two ends share a segment. */
  connect(...ends: End[]): void {
    for (const end of ends)
      end[0].cables.set(
        end[1],
        ends.filter((other) => other !== end),
      );
    for (const [node, port] of ends) node.setLink(port, { up: true });
  }

  cut(...ends: End[]): void {
    for (const [node, port] of ends) node.cables.delete(port);
    for (const [node, port] of ends) node.setLink(port, { up: false });
  }

  /** `watch` runs after each moment at which something happened. */
  run(duration: number, watch?: () => void): void {
    const end = this.now + duration;
    for (let next = this.next(); next <= end; next = this.next()) {
      this.now = next;
      this.deliver();
      for (const node of this.nodes) if (node.discovery.deadline() <= next) node.step({ kind: "tick" });
      watch?.();
    }
    this.now = end;
  }

  sentBy(node: Node, since = 0): Sent[] {
    return this.sent.filter((sent) => sent.node === node && sent.time >= since);
  }

  private next(): number {
    const arrival = (this.sent[this.delivered]?.time ?? Infinity) + LATENCY;
    return this.nodes.reduce(
      (next, node) => (node.running ? Math.min(next, node.discovery.deadline()) : next),
      arrival,
    );
  }

  private deliver(): void {
    for (let sent; (sent = this.sent[this.delivered]) && sent.time + LATENCY <= this.now; this.delivered++) {
      if (this.loses(sent)) continue;
      for (const [node, port] of sent.node.cables.get(sent.port) ?? []) node.receive(port, sent.frame);
    }
  }
}

/** Two running nodes, joined by their eth0. `a` has the lower addresses. */
export function pair(configA: unknown, configB: unknown): { fabric: Fabric; a: Node; b: Node } {
  const fabric = new Fabric();
  const [a, b] = [fabric.add("a", configA).start(), fabric.add("b", configB).start()];
  fabric.connect([a, "eth0"], [b, "eth0"]);
  return { fabric, a, b };
}
