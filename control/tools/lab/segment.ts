import { Cable, type CableOptions, type Socket } from "./cable.js";
import type { Lab } from "./lab.js";
import { Namespace } from "./namespace.js";

/** An ordinary switch: a Linux bridge in a namespace of its own. */
export class Segment {
  readonly namespace: Namespace;
  readonly cables: Cable[] = [];

  constructor(lab: Lab, label: string) {
    this.namespace = new Namespace(lab, label);
    this.namespace.ip(
      ...["main", "island"].map((name) => `link add name ${name} up type bridge mcast_snooping 0`),
    );
  }

  connect(socket: Socket, options?: CableOptions): Cable {
    const cable = new Cable(socket, this.namespace, options);
    this.cables.push(cable);
    this.move([cable], "main");
    return cable;
  }

  /** These machines go on hearing each other, but not the rest. No carrier changes. */
  partition(machines: readonly Namespace[]): void {
    this.move(
      this.cables.filter((cable) => machines.includes(cable.near.namespace)),
      "island",
    );
  }

  private move(cables: readonly Cable[], bridge: string): void {
    this.namespace.ip(...cables.map((cable) => `link set dev ${cable.far.name} master ${bridge}`));
  }
}
