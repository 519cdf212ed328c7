import { MSLACP_GROUP } from "../support/portals.js";
import { describeMixedPortal } from "./support/mixed.js";
import { NEW, OLD } from "./support/release.js";

describeMixedPortal({ protocol: "mslacp", systems: 2 }, [OLD, NEW]);
describeMixedPortal(MSLACP_GROUP, [NEW, OLD, NEW]);
