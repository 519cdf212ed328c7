/** What DRCP sees of the configuration. */
import * as z from "zod";
import { integer } from "../../base/config/values.js";
import type { LocalLag, LocalState, PortalSettings } from "../../portal/protocol.js";
import type { VlanConfig } from "../../switching/config.js";
import type { ConversationConfig } from "../conversations/config.js";

/** The keys of `portal` that only DRCP reads. */
export const drcpKeys = {
  number: integer(1, 3).optional().describe("drcp: this system's number, different on each system."),
};

type DrcpLagConfig = ConversationConfig & VlanConfig;

export type DrcpSettings = PortalSettings<z.output<z.ZodObject<typeof drcpKeys>>>;
export type DrcpLag = LocalLag<DrcpLagConfig>;
export type DrcpLocalState = LocalState<DrcpLagConfig>;
