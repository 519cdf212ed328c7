/** Labs of real daemons in network namespaces, for the demo, the tests and the benchmarks. */
export { behaveLikeWire, Cable, type CableOptions } from "./cable.js";
export { attachHost, type CabledHost, type Host, hostOn } from "./host.js";
export { Lab, withLab } from "./lab.js";
export { Namespace } from "./namespace.js";
export { attachPartner, linksAvoiding, type PartnerKind, waitForAggregation } from "./partners/attach.js";
export { OpenVswitch } from "./partners/open-vswitch.js";
export type { Partner } from "./partners/partner.js";
export { XlagPartner } from "./partners/xlag-partner.js";
export { Portal, PORTAL_MAC, type PortalOptions, type PortalShape } from "./portal.js";
export { attempt, run, type Service } from "./programs.js";
export { Segment } from "./segment.js";
export { openTcp, transfer } from "./traffic/tcp.js";
export * from "./traffic/traffic.js";
export { eventually, SLOWDOWN, waitFor } from "./wait.js";
export { PATIENT, type Settings, Xlag } from "./xlag.js";
