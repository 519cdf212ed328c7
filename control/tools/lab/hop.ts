import { Cable, type CableOptions } from "./cable.js";
import { Namespace } from "./namespace.js";
import type { Portal } from "./portal.js";
import { run } from "./programs.js";

/** The end of a hop, as its cable had them. */
export type Side = "near" | "far";
const SIDES = ["near", "far"] as const;

/** A device in the middle of a cable. It passes every frame, link-local ones too, until it is told otherwise. */
export class Hop {
  readonly namespace: Namespace;
  /** From each of the two machines to the hop. */
  readonly cables: Record<Side, Cable>;

  /** Replaces `cable`, whose ends keep their names. */
  constructor(cable: Cable, options?: CableOptions) {
    const { near } = cable;
    const mtu = near.namespace.link(near.name).mtu;
    this.namespace = new Namespace(near.namespace.lab, `${near.namespace.label}-${near.name}-hop`);
    cable.remove();
    const join = (side: Side): Cable =>
      new Cable([cable[side].namespace, cable[side].name], [this.namespace, side], { mtu, ...options });
    this.cables = { near: join("near"), far: join("far") };
    this.tc(...SIDES.map((side) => `qdisc add dev ${side} clsact`));
    this.pass(...SIDES);
  }

  /** Toward each side: this rate, behind a queue that drops what it has no room for. */
  throttle(megabits = 40, frames = 32): void {
    for (const side of SIDES) {
      this.tc(
        `qdisc replace dev ${side} root handle 1: tbf rate ${megabits}mbit burst 10k limit 1m`,
        `qdisc replace dev ${side} parent 1:1 pfifo limit ${frames}`,
      );
    }
  }

  /** How many frames the queues have dropped. */
  dropped(): number {
    const qdiscs = JSON.parse(this.namespace.run("tc", "-s", "-j", "qdisc")) as {
      kind: string;
      drops: number;
    }[];
    return qdiscs.reduce((sum, { kind, drops }) => sum + (kind === "pfifo" ? drops : 0), 0);
  }

  /** Frames from these sides vanish. No carrier changes. */
  block(...sides: Side[]): void {
    this.tc(...sides.map((side) => `filter delete dev ${side} ingress`));
  }

  /** Undoes `block`. */
  pass(...sides: Side[]): void {
    const redirect = (side: Side): string =>
      `action mirred egress redirect dev ${side === "near" ? "far" : "near"}`;
    this.tc(...sides.map((side) => `filter add dev ${side} ingress u32 match u32 0 0 ${redirect(side)}`));
  }

  /** Of the hop alone: the machines do not learn of it. */
  setMtu(mtu: number): void {
    this.namespace.ip(...SIDES.map((side) => `link set dev ${side} mtu ${mtu}`));
  }

  private tc(...commands: string[]): void {
    run(this.namespace.enter(["tc", "-batch", "-"]), `${commands.join("\n")}\n`);
  }
}

/** Puts a hop in one of the portal's peer links, before it starts. `peerLinks` then has the hop's near cable. */
export function hopInPeerLink(portal: Portal, index = 0): Hop {
  const cable = portal.peerLinks[index];
  if (cable === undefined) throw new Error(`the portal has no peer link ${index}`);
  const hop = new Hop(cable);
  portal.peerLinks[index] = hop.cables.near;
  const { namespace, name } = hop.cables.far.near;
  if (namespace === portal.sync?.namespace) namespace.ip(`link set dev ${name} master main`);
  return hop;
}
