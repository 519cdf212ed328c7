/** A plain learning switch with no VLANs and no spanning tree, as a Linux bridge is by default. */
import { type Mac, readMac } from "../../base/wire/mac.js";
import type { Cargo, Node, Plug } from "./cable.js";

const LINK_LOCAL = /^01:80:c2:00:00:0[1-9a-f]$/;

function addresses(cargo: Cargo): { source: Mac; destination: Mac } {
  if (Buffer.isBuffer(cargo)) return { destination: readMac(cargo, 0), source: readMac(cargo, 6) };
  return cargo.frame.envelope ?? cargo.frame.flow;
}

export class EthernetSwitch implements Node {
  readonly lit = true;
  readonly plugs = new Map<string, Plug>();
  readonly #stations = new Map<Mac, string>();

  constructor(readonly name: string) {}

  receive(ingress: string, arrived: Cargo): void {
    const { source, destination } = addresses(arrived);
    const cargo = this.#admit(ingress, arrived);
    if (cargo === null || LINK_LOCAL.test(destination)) return;
    this.#stations.set(source, ingress);
    const known = this.#stations.get(destination);
    for (const [name, plug] of this.plugs) if (name !== ingress && name === (known ?? name)) plug.send(cargo);
  }

  carrierChanged(name: string): void {
    for (const [station, port] of this.#stations) if (port === name) this.#stations.delete(station);
  }

  #admit(ingress: string, cargo: Cargo): Cargo | null {
    if (Buffer.isBuffer(cargo)) return cargo;
    const path = cargo.packet.admit(cargo, this.name, ingress);
    return path && { ...cargo, path };
  }
}

export interface Route {
  /** The plugs that send the frame on, in order. */
  out: Plug[];
  end: Plug;
}

/** The shortest ways from `start` to the interfaces, other than those of switches, that cables lead to now. */
export function routesFrom(start: Plug): Route[] {
  const routes: Route[] = [];
  const crossed = new Set<Node>();
  const pending = [{ plug: start, out: [start] }];
  for (const { plug, out } of pending) {
    const { cable, far } = plug;
    if (!cable.carries || crossed.has(far.node)) continue;
    if (!(far.node instanceof EthernetSwitch)) routes.push({ out, end: far });
    else {
      crossed.add(far.node);
      for (const next of far.node.plugs.values()) pending.push({ plug: next, out: [...out, next] });
    }
  }
  return routes.filter(({ end }) => end !== start);
}
