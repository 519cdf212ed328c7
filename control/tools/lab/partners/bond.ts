import { type Cable, nextMac } from "../cable.js";
import { type Host, hostOn } from "../host.js";
import type { Partner, PartnerOptions, PartnerSite } from "./partner.js";

const COLLECTING_AND_DISTRIBUTING = 0x30;

function field(section: string, name: string): number {
  return Number(new RegExp(`${name}: (\\d+)`).exec(section)?.[1]);
}

/** The kernel's bonding driver in 802.3ad mode. */
export class Bond implements Partner {
  readonly host: Host;
  readonly links: Cable[];

  constructor({ namespace, links }: PartnerSite, options: PartnerOptions = {}) {
    const { mode = "active", rate = "fast" } = options;
    const lacp = `mode 802.3ad lacp_rate ${rate} lacp_active ${mode === "active" ? "on" : "off"}`;
    namespace.ip(
      `link add name bond0 address ${nextMac(namespace.lab)} mtu ${options.cable?.mtu ?? 1500} type bond ` +
        `${mode === "off" ? "mode balance-xor" : lacp} miimon 100 xmit_hash_policy layer3+4`,
    );
    this.links = links;
    this.host = hostOn(namespace, "bond0");
  }

  start(): Promise<void> {
    const names = this.links.map((link) => link.far.name);
    this.host.namespace.ip(
      ...names.flatMap((name) => [`link set ${name} down`, `link set ${name} master bond0`]),
    );
    return Promise.resolve();
  }

  async aggregated(): Promise<Cable[]> {
    const [bond = "", ...members] = (await this.status()).split("Slave Interface: ");
    const negotiated = (member: string): boolean =>
      field(member, "Aggregator ID") === field(bond, "Aggregator ID") &&
      (field(member, "port state") & COLLECTING_AND_DISTRIBUTING) === COLLECTING_AND_DISTRIBUTING;
    const working = members.filter(
      (member) => member.includes("MII Status: up") && (!bond.includes("802.3ad") || negotiated(member)),
    );
    return this.links.filter((link) => working.some((member) => member.startsWith(`${link.far.name}\n`)));
  }

  async status(): Promise<string> {
    return (await this.host.namespace.attempt("cat", "/proc/net/bonding/bond0")).stdout;
  }
}
