/** A machine's interfaces as the kernel would report them. Each one that the configuration names exists. */
import type { Event } from "../../base/model/events.js";
import { type Mac, macToNumber, readMac } from "../../base/wire/mac.js";
import { peerLinkInterfaces, switchedInterfaces } from "../../config/interfaces.js";
import type { Config } from "../../config/schema.js";
import type { Plug } from "./cable.js";

/** It has room for either envelope. */
export const PEER_LINK_MTU = 1600;

/** Node 1 is 02:51:00:01:00:00, and its interfaces count up from there. */
export function nodeMac(node: number): Mac {
  return offsetMac("02:51:00:00:00:00", node * 0x10000);
}

function offsetMac(base: Mac, offset: number): Mac {
  const octets = Buffer.alloc(6);
  octets.writeUIntBE(macToNumber(base) + offset, 0, 6);
  return readMac(octets, 0);
}

export class Interfaces {
  readonly #macs = new Map<string, Mac>();

  constructor(
    private readonly baseMac: Mac,
    private readonly plugs: ReadonlyMap<string, Plug>,
    private readonly isDark: (name: string) => boolean,
  ) {}

  has(name: string): boolean {
    return this.#macs.has(name);
  }

  allEvents(config: Config): Event[] {
    const others = [
      ...Object.keys({ ...config["host-interfaces"], ...config.dcbx }),
      ...config.lldp.interfaces,
    ];
    return [...new Set([...switchedInterfaces(config), ...others])].map((name) => this.event(config, name));
  }

  event(config: Config, name: string): Event {
    const cable = this.plugs.get(name)?.cable;
    const host = config["host-interfaces"][name];
    const usualMtu = peerLinkInterfaces(config).includes(name) ? PEER_LINK_MTU : 1500;
    const { mtu = usualMtu, speed = null, fullDuplex = true } = cable?.settings ?? {};
    const mac = this.#macs.get(name) ?? offsetMac(this.baseMac, this.#macs.size + 1);
    this.#macs.set(name, mac);
    const dark = this.isDark(name);
    const up = host !== undefined || cable?.up === true || dark;
    const status = { up, mac: host?.mac ?? mac, mtu, speed, fullDuplex, ...(dark && { dark }) };
    return { kind: "link", interface: name, status };
  }
}
