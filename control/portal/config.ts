/** The keys of the `portal` section that both protocols have. */
import * as z from "zod";
import { flag, integer, mac, portName, seconds, text, vlanId } from "../base/config/values.js";
import { keepaliveSection, probeSection } from "./liveness/config.js";

/** Which portal this is. */
export const identityKeys = {
  protocol: z.enum(["drcp", "mslacp"]).describe("How the systems are joined: drcp or mslacp."),
  "peer-links": z
    .array(portName)
    .min(1)
    .max(2)
    .describe("The interfaces or local LAGs that lead to the other systems."),
  mac: mac
    .optional()
    .describe("The System ID that partners see, the same on every system; drcp requires it."),
  "system-priority": integer(0, 65535)
    .default(32768)
    .describe("The LACP system priority that partners see; lower wins."),
};

/** How its systems deal with each other. */
export const peeringKeys = {
  key: text(1024)
    .optional()
    .describe("The secret that the systems share; it signs what their daemons send each other."),
  "key-file": text(4095)
    .optional()
    .describe("A file that holds the key, relative to the configuration's folder."),
  "extra-key": text(1024)
    .optional()
    .describe("A further key that is accepted but never used, while the key is being changed."),
  "extra-key-file": text(4095).optional().describe("A file that holds the extra key."),
  keepalive: keepaliveSection
    .optional()
    .describe("Tells a dead system from a cut peer link, over another network."),
  "ask-partners": flag
    .default(true)
    .describe("Whether LACP partners that run xlag are asked about a system that is lost."),
  "convergence-wait": seconds(0, 600)
    .default(0)
    .describe("Seconds that a tunnel gets to recover before a silent system is given up."),
  probe: probeSection.prefault({}).describe("Liveness probes on the peer links."),
  "carry-network": flag
    .default(true)
    .describe("Whether peer links carry traffic between the systems' single ports."),
  "startup-wait": seconds(0, 3600)
    .default(10)
    .describe("Seconds that a starting system waits for neighbours before it forwards alone."),
  "sync-vlan": vlanId.optional().describe("A VLAN tag for everything that crosses a peer link."),
};

export type CommonPortalConfig = z.output<z.ZodObject<typeof identityKeys & typeof peeringKeys>>;
