import type { GatewaysView } from "../../portal/gateway/view.js";
import type { EvpnView } from "../../portal/evpn/standing.js";
import type { WatchView } from "../../portal/liveness/neighbour-watch.js";
import type { LoopsView } from "../../switching/loops/view.js";
import type { LagsView, SystemPortalView } from "../../system/views.js";
import type { CountersView } from "../control/protocol.js";

type Counted = { counters: Record<string, number> };

/** The protocols' own fields that metrics use. Each protocol has only some of them. */
interface ProtocolFields extends Partial<Counted>, Partial<WatchView> {
  warnings?: string[];
  "peer-links"?: Record<string, Counted>;
}

/** The same values that `show` prints, so that the two never disagree. */
export interface MetricsViews {
  lags: LagsView;
  portal: SystemPortalView & ProtocolFields;
  loops: LoopsView;
  evpn?: EvpnView;
  gateways?: GatewaysView;
  counters: CountersView;
}

export type MetricsSource = () => MetricsViews;
