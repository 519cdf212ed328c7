/** A fabric that runs Topology Recognition, and the levels that a search of its cabling says it should find. */
import { Fabric, type Node } from "../fabric.js";

export type Cable = readonly [string, string];

export function isHost(name: string): boolean {
  return name.startsWith("host");
}

/** Each port is named after the node at its other end. */
export class Graph {
  readonly fabric = new Fabric();
  readonly nodes = new Map<string, Node>();

  /** `spare` cables have ports, but are not plugged in yet. */
  constructor(cables: readonly Cable[], spare: readonly Cable[] = []) {
    const ports = new Map<string, Set<string>>();
    for (const [a, b] of [...cables, ...spare]) {
      ports.set(a, (ports.get(a) ?? new Set<string>()).add(b));
      ports.set(b, (ports.get(b) ?? new Set<string>()).add(a));
    }
    for (const [name, interfaces] of ports) {
      const topology = { "device-type": isHost(name) ? "end-station" : "bridge" };
      this.nodes.set(name, this.fabric.add(name, { lldp: { interfaces: [...interfaces], topology } }));
    }
    for (const cable of cables) this.connect(cable);
  }

  node(name: string): Node {
    const node = this.nodes.get(name);
    if (node === undefined) throw new Error(`no node is called ${name}`);
    return node;
  }

  start(): this {
    for (const node of this.nodes.values()) node.start();
    return this;
  }

  connect([a, b]: Cable): void {
    this.fabric.connect([this.node(a), b], [this.node(b), a]);
  }

  cut([a, b]: Cable): void {
    this.fabric.cut([this.node(a), b], [this.node(b), a]);
  }

  /** The hop count to the nearest end station, for each node that has a path to one. */
  hops(): Map<string, number> {
    const hops = new Map([...this.nodes.keys()].filter(isHost).map((name) => [name, 0]));
    for (const [name, count] of hops) {
      for (const next of this.node(name).cables.keys()) if (!hops.has(next)) hops.set(next, count + 1);
    }
    return hops;
  }

  /** Runs for `duration`, and gives the time after which every level stayed right, or Infinity. */
  settle(duration: number): number {
    const { fabric } = this;
    const [start, hops] = [fabric.now, this.hops()];
    const right = (): boolean =>
      fabric.nodes.every(({ name, discovery }) => discovery.level === (hops.get(name) ?? null));
    let since = right() ? start : Infinity;
    fabric.run(duration, () => (since = right() ? Math.min(since, fabric.now) : Infinity));
    return since - start;
  }
}
