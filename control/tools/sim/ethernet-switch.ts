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

/** The interfaces, other than those of switches, that a frame sent from `start` could reach now. */
export function segmentOf(start: Plug): Plug[] {
  const reached: Plug[] = [];
  const crossed = new Set<Node>();
  const pending = [start];
  for (const { cable, far } of pending) {
    if (!cable.carries || crossed.has(far.node)) continue;
    if (!(far.node instanceof EthernetSwitch)) reached.push(far);
    else {
      crossed.add(far.node);
      pending.push(...far.node.plugs.values());
    }
  }
  return reached.filter((plug) => plug !== start);
}
