/** The slow calls that only EVPN makes. */
export { listBridgeEntries, writeBridgeEntries } from "./bridge-fdb.js";
export {
  addTunnelAddress,
  createBridge,
  createPair,
  createVxlan,
  deleteLinks,
  joinBridge,
  listOwnDevices,
} from "./vxlan.js";
export { reachesAny } from "./underlay.js";
