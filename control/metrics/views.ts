import type { CountersView } from "../daemon/control-protocol.js";
import type { LagsView, SystemPortalView } from "../system/views.js";

/** The same values that `show` prints, so that the two never disagree. */
export interface MetricsViews {
  lags: LagsView;
  portal: SystemPortalView & { counters?: Record<string, number> };
  counters: CountersView;
}

export type MetricsSource = () => MetricsViews;
