/** What discovery is told of the configuration. */
import type { LldpConfig } from "./config.js";
import type { DcbxConfig } from "./dcbx/config.js";

export interface PortSettings {
  transmit: boolean;
  receive: boolean;
  description: string;
  /** The LAG that the interface is a member of. */
  lag: string | null;
  /** 0 when the port takes no untagged frames, and null when it has no VLANs of its own. */
  portVlan: number | null;
  tagged: boolean;
  dcbx: DcbxConfig | undefined;
}

export interface DiscoverySettings {
  lldp: LldpConfig;
  /** Announced instead of the host name. */
  name: string | undefined;
  switches: boolean;
  routes: boolean;
  /** The interfaces that LLDP runs on. */
  ports: ReadonlyMap<string, PortSettings>;
}
