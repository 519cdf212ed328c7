/** The slow calls that only EVPN makes. */
export { listBridgeEntries, writeBridgeEntries } from "./bridge-fdb.js";
export { addTunnelAddress, createBridge, createVxlan, deleteLinks, joinBridge } from "./vxlan.js";
export { reachesAny } from "./underlay.js";
