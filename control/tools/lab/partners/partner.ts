import type { Cable, CableOptions } from "../cable.js";
import type { Host } from "../host.js";
import type { Namespace } from "../namespace.js";

/** The other end of a LAG. */
export interface Partner {
  /** Its traffic crosses the LAG: a host behind a switch, or the bond itself. */
  host: Host;
  /** Their near ends are the members of the LAG under test. */
  links: Cable[];
  start(): Promise<void>;
  /** The links that carry traffic in its one aggregator, by the partner's own account. */
  aggregated(): Promise<Cable[]>;
  /** Its own description of the LAG. */
  status(): Promise<string>;
}

export interface PartnerOptions {
  mode?: "active" | "passive" | "off";
  rate?: "fast" | "slow";
  vlans?: number[];
  cable?: CableOptions;
}

/** The machine at the far end of `links`, before it has any software. */
export interface PartnerSite {
  namespace: Namespace;
  links: Cable[];
}
