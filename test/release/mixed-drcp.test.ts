import { DRCP_PAIR } from "../support/portals.js";
import { describeMixedPortal } from "./support/mixed.js";
import { NEW, OLD } from "./support/release.js";

describeMixedPortal(DRCP_PAIR, [OLD, NEW]);
describeMixedPortal(DRCP_PAIR, [NEW, OLD]);
describeMixedPortal({ protocol: "drcp", topology: "chain" }, [NEW, OLD, NEW]);
