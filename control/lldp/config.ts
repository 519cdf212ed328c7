/** The `lldp` and `dcbx` sections of the configuration. */
import { z } from "zod";
import { flag, integer, interfaceName, numberSet } from "../config/values.js";
import {
  algorithmsFor,
  EACH_PRIORITY,
  type EtsAbilities,
  etsFault,
  type EtsTables,
  pfcFault,
  PRIORITIES,
} from "../dcbx/parameters.js";

/** With these limits and the longest names, an LLDPDU still fits in 1500 octets. */
const MOST_ADDRESSES = 4;
const MOST_APPLICATIONS = 128;

const port = z.strictObject({
  enabled: flag.optional(),
  direction: z.enum(["both", "transmit", "receive"]).default("both"),
  description: z.string().min(1).max(255).optional(),
});

export const lldpSection = z.strictObject({
  enabled: flag.default(true),
  interfaces: z.array(interfaceName).default([]),
  ports: z.record(interfaceName, port).default({}),
  interval: integer(1, 3600).default(30),
  hold: integer(2, 10).default(4),
  "fast-interval": integer(1, 3600).default(1),
  "fast-count": integer(1, 8).default(4),
  credit: integer(1, 10).default(5),
  "reinit-delay": integer(1, 10).default(2),
  "max-neighbors": integer(1, 64).default(8),
  description: z.string().min(1).max(255).default("xlag"),
  "management-addresses": z
    .array(z.union([z.ipv4(), z.ipv6()], "must be an IPv4 or IPv6 address"))
    .max(MOST_ADDRESSES)
    .default([]),
  topology: z.strictObject({ "device-type": z.enum(["end-station", "bridge", "router"]) }).optional(),
});

const priority = integer(0, PRIORITIES - 1);

const tableKeys = {
  "priority-classes": z.array(priority).max(PRIORITIES).default([]),
  bandwidth: z.array(integer(0, 100)).max(PRIORITIES).default([100]),
  algorithms: z
    .array(z.enum(["strict", "credit-based-shaper", "ets"]))
    .max(PRIORITIES)
    .default([]),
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
    willing: flag.default(false),
    classes: integer(1, PRIORITIES).default(PRIORITIES),
    "credit-based-shaper": flag.default(false),
    ...tableKeys,
    recommend: z.strictObject(tableKeys).transform(filled).optional(),
  })
  .transform((section) => ({ ...section, ...filled(section) }));

const pfc = z.strictObject({
  willing: flag.default(false),
  priorities: numberSet(0, PRIORITIES - 1).default([]),
  capability: integer(1, PRIORITIES).default(PRIORITIES),
  "macsec-bypass": flag.default(false),
  "both-willing": z.enum(["lower-mac-adopts", "higher-mac-adopts"]).default("lower-mac-adopts"),
});

const application = z
  .strictObject({
    selector: z.enum(["ethertype", "tcp", "udp", "port", "dscp"]),
    protocol: integer(0, 65535),
    priority,
  })
  .refine(({ selector, protocol }) => selector !== "dscp" || protocol < 64, {
    path: ["protocol"],
    message: "a DSCP is at most 63",
  });

const dcbxKeys = z.strictObject({
  dialect: z.enum(["ieee", "2009-option-1", "2009-option-2"]).default("ieee"),
  apply: flag.default(false),
  pfc: pfc.optional(),
  ets: ets.optional(),
  applications: z.array(application).max(MOST_APPLICATIONS).optional(),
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

export type LldpConfig = z.output<typeof lldpSection>;
export type LldpPortConfig = z.output<typeof port>;
export type DcbxConfig = z.output<typeof dcbxKeys>;
export type PfcConfig = z.output<typeof pfc>;
export type EtsConfig = z.output<typeof ets>;
