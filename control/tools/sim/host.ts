/** An end station with one interface. It sends test frames and notes every frame that reaches it. */
import type { Flow } from "../../base/model/flow.js";
import { BROADCAST_MAC, type Mac, macToNumber } from "../../base/wire/mac.js";
import type { Cargo, Node, Plug } from "./cable.js";
import { Packet } from "./packet.js";
import type { World } from "./world.js";

export const HOST_INTERFACE = "eth0";
const DISCARD_PORT = 9;

/** The owner of an address. */
export interface Station {
  readonly name: string;
  readonly mac: Mac;
}

export interface SendOptions {
  /** The C-tag; untagged if left out. */
  vlan?: number;
  /** Tells flows apart: the UDP source port. */
  flow?: number;
  sVid?: number;
  iSid?: number;
}

function ipAddressOf(mac: Mac): Buffer {
  const address = Buffer.of(10, 0, 0, 0);
  address.writeUIntBE(macToNumber(mac) % 2 ** 24, 1, 3);
  return address;
}

export class Host implements Node, Station {
  readonly lit = true;
  readonly plugs = new Map<string, Plug>();

  constructor(
    private readonly world: World,
    readonly name: string,
    readonly mac: Mac,
  ) {}

  get ip(): Buffer {
    return ipAddressOf(this.mac);
  }

  get plug(): Plug {
    const plug = this.plugs.get(HOST_INTERFACE);
    if (plug === undefined) throw new Error(`${this.name} has no cable`);
    return plug;
  }

  /** The packet's `deliveries` fill in as the simulation runs. `from` may be a station behind this host. */
  send(to: Station | "broadcast", options: SendOptions = {}, from: Station = this): Packet {
    const { vlan, flow: sourcePort = 0, sVid, iSid } = options;
    const target = to === "broadcast" ? null : to;
    const destination = target === null ? Buffer.alloc(4, 0xff) : ipAddressOf(target.mac);
    const flow: Flow = {
      source: from.mac,
      destination: target?.mac ?? BROADCAST_MAC,
      sVid,
      iSid,
      ip: { source: ipAddressOf(from.mac), destination, sourcePort, destinationPort: DISCARD_PORT },
    };
    const details = `${vlan === undefined ? "untagged" : `VLAN ${vlan}`}, flow ${sourcePort}`;
    const packet = new Packet(this.world, `${from.name} to ${target?.name ?? "all"} (${details})`);
    const path = [{ node: this.name, interface: HOST_INTERFACE, bare: true }];
    this.plugs.get(HOST_INTERFACE)?.send({ packet, frame: { flow, tag: vlan ?? null }, path });
    return packet;
  }

  receive(ingress: string, cargo: Cargo): void {
    if (Buffer.isBuffer(cargo) || cargo.frame.envelope !== undefined) return;
    const path = cargo.packet.admit(cargo, this.name, ingress);
    if (path !== null) cargo.packet.deliver(this.name, path, cargo.frame.tag, this.plug.cable);
  }

  carrierChanged(): void {
    // It keeps no state that depends on its link.
  }
}
