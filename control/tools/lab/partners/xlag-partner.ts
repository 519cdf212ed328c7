import type { Cable } from "../cable.js";
import { attachHost, type CabledHost } from "../host.js";
import { PATIENT, type Xlag } from "../xlag.js";
import type { Partner, PartnerOptions } from "./partner.js";

/** A stand-alone xlag with one LAG, called `uplink`, and one host. */
export class XlagPartner implements Partner {
  readonly host: CabledHost;

  constructor(
    readonly system: Xlag,
    readonly links: Cable[],
    { mode, rate, vlans, cable }: PartnerOptions = {},
  ) {
    this.host = attachHost(`${system.label}-host`, system, { mtu: cable?.mtu });
    system.configure({
      system: { grace: PATIENT.grace },
      lags: { uplink: { members: links.map((link) => link.far.name), lacp: { mode, rate }, vlans } },
      ports: { [this.host.cable.near.name]: { vlans } },
    });
  }

  start(): Promise<void> {
    return this.system.start();
  }

  async aggregated(): Promise<Cable[]> {
    const { uplink } = await this.system.show("lags");
    return this.links.filter((link) => uplink?.members[link.far.name]?.distributing);
  }

  async status(): Promise<string> {
    return (await this.system.cli("show", "lags")).stdout;
  }
}
