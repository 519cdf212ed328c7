/** The `dcbx` section of the configuration. */
import * as z from "zod";
import { flag, integer, interfaceName, numberSet } from "../../../base/config/values.js";
import {
  algorithmsFor,
  EACH_PRIORITY,
  type EtsAbilities,
  etsFault,
  type EtsTables,
  pfcFault,
  PRIORITIES,
} from "./parameters.js";

/** With this many and the longest names, an LLDPDU still fits in 1500 octets. */
const MOST_APPLICATIONS = 128;

const priority = integer(0, PRIORITIES - 1);

const tableKeys = {
  "priority-classes": z
    .array(priority)
    .max(PRIORITIES)
    .default([])
    .describe("The traffic class of each priority, from priority 0; the rest use class 0."),
  bandwidth: z
    .array(integer(0, 100))
    .max(PRIORITIES)
    .default([100])
    .describe("Percent for each traffic class, from class 0; the ETS classes total 100."),
  algorithms: z
    .array(z.enum(["strict", "credit-based-shaper", "ets"]))
    .max(PRIORITIES)
    .default([])
    .describe("The algorithm of each class; by default ets if it has bandwidth, and otherwise strict."),
};

/** A short table is filled to eight entries. */
function filled(tables: EtsTables): EtsTables {
  const bandwidth = EACH_PRIORITY.map((index) => tables.bandwidth[index] ?? 0);
  return {
    "priority-classes": EACH_PRIORITY.map((index) => tables["priority-classes"][index] ?? 0),
    bandwidth,
    algorithms: algorithmsFor(bandwidth).map((implied, index) => tables.algorithms[index] ?? implied),
  };
}

const ets = z
  .strictObject({
    willing: flag.default(false).describe("Follow the peer's recommendation."),
    classes: integer(1, PRIORITIES).default(PRIORITIES).describe("How many traffic classes the port has."),
    "credit-based-shaper": flag.default(false).describe("Whether the port has a credit-based shaper."),
    ...tableKeys,
    recommend: z
      .strictObject(tableKeys)
      .transform(filled)
      .optional()
      .describe("Tables to recommend to the peer."),
  })
  .transform((section) => ({ ...section, ...filled(section) }));

const pfc = z.strictObject({
  willing: flag.default(false).describe("Adopt the peer's priorities."),
  priorities: numberSet(0, PRIORITIES - 1)
    .default([])
    .describe("The priorities that are paused rather than dropped."),
  capability: integer(1, PRIORITIES)
    .default(PRIORITIES)
    .describe("How many traffic classes can use PFC at once."),
  "macsec-bypass": flag.default(false).describe("The MACsec Bypass Capability bit."),
  "both-willing": z
    .enum(["lower-mac-adopts", "higher-mac-adopts"])
    .default("lower-mac-adopts")
    .describe("Which end adopts when both are willing; the two ends must agree."),
});

const application = z
  .strictObject({
    selector: z
      .enum(["ethertype", "tcp", "udp", "port", "dscp"])
      .describe("What the protocol number is; port means TCP and UDP alike."),
    protocol: integer(0, 65535).describe("An EtherType, a port or a DSCP."),
    priority: priority.describe("The priority for this traffic."),
  })
  .refine(({ selector, protocol }) => selector !== "dscp" || protocol < 64, {
    path: ["protocol"],
    message: "is not a DSCP; write at most 63",
  });

const dcbxKeys = z.strictObject({
  dialect: z
    .enum(["ieee", "2009-option-1", "2009-option-2"])
    .default("ieee")
    .describe("The ratified TLVs, or a layout of the 2009 proposal."),
  apply: flag.default(false).describe("Write the operational values to the NIC, which may reset it."),
  pfc: pfc.optional().describe("Priority-based Flow Control."),
  ets: ets.optional().describe("Enhanced Transmission Selection."),
  applications: z
    .array(application)
    .max(MOST_APPLICATIONS)
    .optional()
    .describe("The Application Priority table."),
});

/** A recommendation is for the peer, whose abilities we do not know. */
const ANY_PORT: EtsAbilities = { classes: PRIORITIES, "credit-based-shaper": true };

function checkValues({ pfc, ets }: DcbxConfig, context: z.RefinementCtx): void {
  const complain = (path: string[], message: string | null | undefined): void => {
    if (message) context.addIssue({ code: "custom", path, message });
  };
  complain(["ets"], ets && etsFault(ets, ets));
  complain(["ets", "recommend"], ets?.recommend && etsFault(ets.recommend, ANY_PORT));
  complain(["pfc", "priorities"], pfc && pfcFault(pfc.priorities, pfc.capability, ets));
}

export const dcbxSection = z.record(
  interfaceName,
  dcbxKeys.superRefine(checkValues, { when: ({ issues }) => issues.length === 0 }),
);

export type DcbxConfig = z.output<typeof dcbxKeys>;
export type PfcConfig = z.output<typeof pfc>;
export type EtsConfig = z.output<typeof ets>;
