/** An entry of `host-interfaces`. */
import * as z from "zod";
import { mac, vlanId } from "../../base/config/values.js";

export const hostInterfaceSection = z.strictObject({
  vlan: vlanId.default(1).describe("The VLAN that the interface is in."),
  mac: mac.optional().describe("Its own address; if left out, xlag chooses one."),
  "anycast-mac": mac.optional().describe("A gateway address that every system of the portal answers to."),
});

/** The gateway's keys of the `routing` section. */
export const gatewayKeys = {};
