/** What `show lldp` prints. */
import type { Mac } from "../../base/wire/mac.js";
import type { Agent } from "./agent.js";
import type { LldpPortConfig } from "./config.js";
import { asHeard } from "./dcbx/negotiate.js";
import type { DcbxView } from "./dcbx/view.js";
import type { Lldpdu } from "./lldpdu.js";
import type { Warning } from "./miswiring.js";
import { expiry, type Neighbor, type ReceiveCounters } from "./neighbors.js";
import type { DeviceType, Orientation } from "./topology/tlv.js";

/** Times are in seconds. `ttl` is as advertised. */
export interface NeighborView extends Lldpdu {
  source: Mac;
  age: number;
  "expires-in": number;
  /** The link has been down since it last spoke. */
  stale: boolean;
}

export interface LldpPortView {
  link: "up" | "down" | "absent";
  direction: LldpPortConfig["direction"];
  lag: string | null;
  orientation: Orientation;
  neighbors: NeighborView[];
  "too-many-neighbors": boolean;
  dcbx: DcbxView | null;
  counters: ReceiveCounters & { "frame-out": number };
  "last-discard": string | null;
}

export interface LldpView {
  "chassis-id": Mac;
  "system-name": string;
  /** Null without Topology Recognition. */
  "device-type": DeviceType | null;
  /** Null when unknown. */
  level: number | null;
  ports: Record<string, LldpPortView>;
  warnings: Warning[];
}

function neighborView(agent: Agent, neighbor: Neighbor, now: number): NeighborView {
  const age = Math.floor((now - neighbor.since) / 1000);
  const left = Math.max(0, Math.ceil((expiry(neighbor) - now) / 1000));
  const dcbx = asHeard(agent.dcbx?.config, neighbor.pdu.dcbx);
  return { ...neighbor.pdu, dcbx, source: neighbor.source, age, "expires-in": left, stale: neighbor.stale };
}

export function portView(agent: Agent, orientation: Orientation, now: number): LldpPortView {
  const { link, settings, neighbors } = agent;
  return {
    link: link === null ? "absent" : link.up ? "up" : "down",
    direction: !settings.transmit ? "receive" : settings.receive ? "both" : "transmit",
    lag: settings.lag,
    orientation,
    neighbors: neighbors.all().map((neighbor) => neighborView(agent, neighbor, now)),
    "too-many-neighbors": neighbors.tooMany,
    dcbx: agent.dcbx?.view() ?? null,
    counters: { "frame-out": agent.framesOut, ...neighbors.counters },
    "last-discard": neighbors.lastDiscard,
  };
}
