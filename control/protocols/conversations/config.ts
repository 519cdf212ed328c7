import * as z from "zod";
import { flag, integer } from "../../base/config/values.js";
import { CONVERSATIONS } from "../../base/model/limits.js";
import { countRanges, expandRanges, type Ranges, ranges } from "./ranges.js";

const ALGORITHMS = ["c-vid", "s-vid", "i-sid", "flow-hash"] as const;
const LONGEST_LIST = 4095;

function priorities(what: string, most: number): z.ZodType<Ranges> {
  return ranges(1, most)
    .refine((list) => countRanges(list) <= LONGEST_LIST, {
      error: `list at most ${LONGEST_LIST} ${what}s`,
      abort: true,
    })
    .refine((list) => new Set(expandRanges(list)).size === countRanges(list), {
      error: `a ${what} is listed twice; list each once, best first`,
    });
}

const links = priorities("link number", 65535).describe("Link numbers and ranges, best first.");
const systems = priorities("portal system number", 3).describe("Portal system numbers, best first.");
const services = ranges(0, 0xffffff).describe(
  "Service IDs and ranges: VIDs or I-SIDs, as the algorithm says.",
);
const conversationRanges = ranges(0, CONVERSATIONS - 1).refine((list) => countRanges(list) <= CONVERSATIONS, {
  error: "some conversations are listed more than once; list each once",
});

const conversations = z
  .union([z.enum(["all", "even", "odd"]), conversationRanges], {
    error: "use all, even, odd, or a list of conversation IDs from 0 to 4095 such as [10, 20-29]",
  })
  .describe("all, even, odd, or conversation IDs and ranges.");

const rotate = flag
  .default(false)
  .describe("Start the list at the position given by the conversation ID modulo its length.");

const serviceMap = z.array(
  z.strictObject({
    services,
    conversation: integer(0, CONVERSATIONS - 1).describe("The conversation ID of these services."),
  }),
);

const linkMap = z.union(
  [z.enum(["spread", "one-plus-n", "two-plus-n"]), z.array(z.strictObject({ conversations, links, rotate }))],
  {
    error: "use spread, one-plus-n, two-plus-n, or rules such as [{ conversations: [10-19], links: [2, 1] }]",
  },
);

const gatewayMap = z.union(
  [z.literal("spread"), z.array(z.strictObject({ conversations, systems, rotate }))],
  {
    error: "use spread, or rules such as [{ conversations: [10-19], systems: [2, 1] }], with systems 1 to 3",
  },
);

const bundle = z.strictObject({
  services,
  nodes: systems
    .optional()
    .describe("The portal systems that may be the gateway of these services, best first."),
  links: links.optional().describe("The links of these services, best first; auto-provisioned if left out."),
  congruent: flag.optional().describe("Overrides picking.congruent for these services."),
});

const picking = z.strictObject({
  links: links
    .refine((list) => list.length > 0, { error: "list the number of every external link" })
    .optional()
    .describe("The numbers of all external links of the portal; if left out, the LAG's active links."),
  congruent: flag
    .default(true)
    .describe(
      "Whether a service's link is chosen without regard to its gateway, so that both directions share it.",
    ),
  bundles: z.array(bundle).default([]).describe("Groups of services that share their priorities."),
});

/** The keys of a LAG that decide its conversations. check.ts holds the rules that span several. */
export const conversationKeys = {
  "port-algorithm": z
    .enum(["unspecified", ...ALGORITHMS])
    .default("unspecified")
    .describe(
      "What gives a frame its port conversation ID, and so its link; unspecified is a local flow hash.",
    ),
  "service-map": serviceMap
    .default([])
    .describe("Port conversation IDs for service IDs; any other service takes its low 12 bits."),
  "link-map": linkMap
    .default("spread")
    .describe("The links of each port conversation: a pattern, or rules of which the first match decides."),
  "discard-wrong-conversation": z
    .enum(["on", "off", "auto"])
    .default("off")
    .describe(
      "Drop a frame that arrives on another link than its conversation leaves by; auto does so while the partner agrees.",
    ),
  "gateway-algorithm": z
    .enum(ALGORITHMS)
    .default("c-vid")
    .describe("drcp: what gives a frame its gateway conversation ID, and so its gateway system."),
  "gateway-service-map": serviceMap.default([]).describe("drcp: gateway conversation IDs for service IDs."),
  "gateway-unmapped": z
    .enum(["forward", "discard"])
    .default("forward")
    .describe(
      "drcp: what happens to a service that the gateways' service map lacks; IEEE 802.1AX discards it.",
    ),
  "gateway-map": gatewayMap
    .default("spread")
    .describe(
      "drcp: the systems of each gateway conversation: spread, or rules of which the first match decides.",
    ),
  "gateway-disabled": conversations
    .default([])
    .describe("drcp: gateway conversations for which this system may not be the gateway."),
  picking: picking.optional().describe("Derives the link and gateway maps from priorities for each service."),
};

export type ConversationConfig = z.output<z.ZodObject<typeof conversationKeys>>;
export type AlgorithmName = ConversationConfig["port-algorithm"];
export type ServiceMapConfig = z.output<typeof serviceMap>;
export type PickingConfig = z.output<typeof picking>;
export type ConversationSet = z.output<typeof conversations>;

/** Picking has one service map for ports and gateways. */
export function gatewayServicesOf(config: ConversationConfig): ServiceMapConfig {
  return config[config.picking === undefined ? "gateway-service-map" : "service-map"];
}
