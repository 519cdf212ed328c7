/** What `xlag status` shows. */
import { RELEASE } from "../base/model/release.js";
import type { Mac } from "../base/wire/mac.js";
import type { LagView } from "../system/views.js";
import { type Health, healthOf } from "./metrics/health.js";
import type { MetricsViews } from "./metrics/views.js";

export interface LagStatus extends Pick<LagView, "id" | "oper-status" | "partner-id"> {
  members: number;
  /** Members that forward here, and on the other systems. */
  forwarding: number;
  "forwarding-elsewhere": number;
}

export interface StatusView {
  health: Health["status"];
  problems: string[];
  system: {
    name: string;
    mac: Mac;
    release: string;
    "uptime-seconds": number;
    drained: boolean;
    addresses: number;
  };
  /** Null on a stand-alone system. */
  portal: {
    protocol: string;
    state: string;
    /** DRCP's topology, or MSLACP's role. */
    position: string | null;
    peers: { system: Mac; name: string | null }[];
  } | null;
  lags: Record<string, LagStatus>;
}

function lagStatus(lag: LagView): LagStatus {
  const members = Object.values(lag.members);
  return {
    id: lag.id,
    "oper-status": lag["oper-status"],
    "partner-id": lag["partner-id"],
    members: members.length,
    forwarding: members.filter(({ distributing }) => distributing).length,
    "forwarding-elsewhere": lag.remotes.reduce((sum, remote) => sum + remote["active-links"].length, 0),
  };
}

export function statusOf(views: MetricsViews, name: string, peers: readonly Mac[]): StatusView {
  const { status: health, problems } = healthOf(views);
  const { system, fdb } = views.counters;
  const {
    protocol,
    state,
    "host-names": names,
    role,
    topology,
  } = views.portal as MetricsViews["portal"] & {
    role?: string;
    topology?: string;
  };
  const nameOf = (mac: Mac): string | null => names?.[mac] ?? null;
  return {
    health,
    problems,
    system: {
      name,
      mac: system.mac,
      release: RELEASE,
      "uptime-seconds": system["uptime-seconds"],
      drained: system.drained,
      addresses: fdb.entries,
    },
    portal: protocol && {
      protocol,
      state,
      position: role ?? topology ?? null,
      peers: peers.map((mac) => ({ system: mac, name: nameOf(mac) })),
    },
    lags: Object.fromEntries(Object.entries(views.lags).map(([lag, view]) => [lag, lagStatus(view)])),
  };
}
