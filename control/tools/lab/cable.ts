import type { Mac } from "../../base/wire/mac.js";
import { getFeatures, setFeatures } from "../../kernel/linux/ethtool.js";
import type { Lab } from "./lab.js";
import type { Namespace } from "./namespace.js";
import { borrowNic } from "./nic.js";
import { run } from "./programs.js";

export interface End {
  namespace: Namespace;
  name: string;
  mac: Mac;
}

export interface CableOptions {
  mtu?: number;
  /** Gives both ends one ifindex. The kernel then reports carrier changes up to a second late, as for a NIC. */
  lateCarrier?: boolean;
  /** Leaves the offloads as a new veth has them, so that it cannot take redirected XDP frames. */
  plain?: boolean;
  /** Names two NICs in our own namespace that are wired to each other, to use in place of a veth pair. */
  takeNics?: () => readonly [string, string] | undefined;
}

/** A machine, or a machine and the name that the interface gets there (by default the next ethN). */
export type Socket = Namespace | readonly [Namespace, string];

/** Clear of the indexes that the kernel hands out by itself. */
const FIRST_INDEX = 10_000;
const OFFLOADS = /^tx-checksum-|-vlan-(stag-)?hw-/;

export function nextMac(lab: Lab): Mac {
  return `02:1a:${lab
    .nextNumber()
    .toString(16)
    .padStart(8, "0")
    .replace(/..(?!$)/g, "$&:")}`;
}

/** Finished checksums and visible tags, as on a wire. GRO is what lets a veth take redirected frames. */
export function behaveLikeWire(namespace: Namespace, name: string): void {
  const offloads = [...getFeatures(name, namespace.netlink).keys()].filter((feature) =>
    OFFLOADS.test(feature),
  );
  setFeatures(
    name,
    { ...Object.fromEntries(offloads.map((feature) => [feature, false])), "rx-gro": true },
    namespace.netlink,
  );
}

function endAt(socket: Socket): End {
  const [namespace, name] = "lab" in socket ? [socket, socket.freeName()] : socket;
  return { namespace, name, mac: nextMac(namespace.lab) };
}

/** A veth pair. `near` is the end under test; faults are made at `far`. */
export class Cable {
  readonly near: End;
  readonly far: End;

  constructor(
    near: Socket,
    far: Socket,
    private readonly options: CableOptions = {},
  ) {
    this.near = endAt(near);
    this.far = endAt(far);
    this.create();
  }

  /** The near end loses its carrier. */
  cut(): void {
    this.far.namespace.plug(this.far.name, false);
  }

  restore(): void {
    this.far.namespace.plug(this.far.name, true);
  }

  /** The same cable as the far machine sees it. */
  reversed(): Cable {
    return Object.assign(Object.create(this) as Cable, { near: this.far, far: this.near });
  }

  setMtu(mtu: number): void {
    for (const end of [this.near, this.far]) end.namespace.ip(`link set dev ${end.name} mtu ${mtu}`);
  }

  /** Both interfaces vanish. */
  remove(): void {
    this.near.namespace.ip(`link delete dev ${this.near.name}`);
    for (const end of [this.near, this.far]) end.namespace.forget(end.name);
  }

  /** Makes the interfaces, with new indexes. Call it again only after `remove`. */
  create(): void {
    const nics = this.options.takeNics?.();
    if (nics === undefined) return this.createVeths();
    borrowNic(nics[0], this.near, this.options.mtu ?? 1500);
    borrowNic(nics[1], this.far, this.options.mtu ?? 1500);
  }

  private createVeths(): void {
    const index = FIRST_INDEX + 2 * this.near.namespace.lab.nextNumber();
    const near = [...this.attributes(this.near), "index", String(index)];
    const far = [...this.attributes(this.far), "index", String(this.options.lateCarrier ? index : index + 1)];
    run(["ip", "link", "add", ...near, "type", "veth", "peer", ...far]);
    const ends = [this.far, this.near];
    for (const { namespace, name } of ends) namespace.plug(name, true);
    // Only now: the kernel does not tell a veth's peer of GRO that was turned on while it was down.
    if (!this.options.plain) for (const { namespace, name } of ends) behaveLikeWire(namespace, name);
  }

  private attributes(end: End): string[] {
    const { mtu = 1500, plain } = this.options;
    const common = `name ${end.name} netns ${end.namespace.name} address ${end.mac} mtu ${mtu}`;
    // GRO must be on but merge nothing: Open vSwitch drops what exceeds the MTU.
    return (plain ? common : `${common} gro_max_size 0`).split(" ");
  }
}
