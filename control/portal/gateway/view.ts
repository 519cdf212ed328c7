/** What `show gateways` reports. */
import type { Mac } from "../../base/wire/mac.js";

export interface GatewayView {
  vlan: number;
  "anycast-mac": Mac;
  /** Why this system cannot route here; null if it can. */
  reason: string | null;
  /** The system that routes in this one's place; null if this one does. */
  "handed-to": Mac | null;
  "shared-addresses": string[];
}

export interface GatewaysView {
  stateful: boolean;
  /** Seconds left of the restore delay. */
  "restore-in": number | null;
  interfaces: Record<string, GatewayView>;
  /** Health lists these too. */
  problems: string[];
}
